"""What every layer may use. Nothing here touches the database."""
