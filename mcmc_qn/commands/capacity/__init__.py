"""`capacity`: the largest load at which given limits hold."""
