"""What a patient reaches through their private link."""
