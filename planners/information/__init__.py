"""What a home's meter reveals about its usage to the best possible observer, in bits."""
