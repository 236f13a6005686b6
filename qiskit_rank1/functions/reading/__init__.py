"""Check each form in which a user may give f, with its grid."""
