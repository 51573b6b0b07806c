"""Generation and transmission together (Borges and Dias, 2013; Leite da Silva et al., 2013; Hou et al.,
2021)."""
