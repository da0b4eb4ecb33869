"""What each agent does with the partitions that it owns: restore, process, publish, save."""
