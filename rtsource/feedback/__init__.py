"""The values of watched regions and pairs."""
