"""Wind power commitment risk (Thapa, Karki and Billinton, 2013)."""
