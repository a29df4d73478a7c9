"""From records of deaths and population to one grid."""
