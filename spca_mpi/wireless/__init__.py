"""The paper's wireless problems, with users spread over ranks."""
