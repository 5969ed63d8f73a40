"""What is known of the files of earlier releases, which are upgraded as they are read. Nothing else knows of them."""
