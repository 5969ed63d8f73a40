"""When measurements were made, which of them the user chose, and the account of those that are left out."""
