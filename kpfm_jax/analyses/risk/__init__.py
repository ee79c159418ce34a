"""The risk grid."""
