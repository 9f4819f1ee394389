"""What a job leaves behind: its folder, its files, and the views that its report draws."""
