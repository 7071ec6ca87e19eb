"""Pure computation: a frozen problem goes in, a frozen result comes out."""
