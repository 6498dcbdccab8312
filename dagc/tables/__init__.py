"""Series from the tables that other codes and people write."""
