"""What an owner allows. The rules only judge what they are told, and touch no disk or network."""
