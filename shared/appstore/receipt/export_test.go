package receipt

// Read reads a receipt's content.
var Read = read
