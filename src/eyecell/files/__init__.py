"""Reading and writing files: text, tables, images, footage, volumes, logs and bags."""
