"""The one pipeline of blend, field and fidelity: hold members out, weigh them, and project them."""
