"""All that listens: the API, the console and the patients' pages."""
