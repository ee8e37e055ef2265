"""What controller and agent agree on: band plan, masks, messages, codec and keys."""
