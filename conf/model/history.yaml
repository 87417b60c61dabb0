name: history
