"""The local app in which a reader pages through recordings and corrects their marks."""
