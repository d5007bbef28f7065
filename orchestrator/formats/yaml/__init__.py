"""YAML and JSON text: reading with line numbers, editing and writing."""
