"""The one builder of linear and integer programs, and the blocks that several programs share."""
