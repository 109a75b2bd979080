"""How far a result can be trusted: the errors of the solution and of its grid."""
