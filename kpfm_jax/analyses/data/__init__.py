"""The public observations: where they are, fetching them and tidying them."""
