"""Station and thermometer files, validated."""
