package receipt

import "errors"

// A receipt's envelope has a few hundred elements, about ten deep. Its
// transactions are inside one of them and do not count.
const (
	maxDepth    = 24
	maxElements = 8000
	// Certificates are parsed before anything is trusted, at up to 150 bytes of
	// memory for one of theirs. Apple's three take 4 KB.
	maxBesideContent = 64 << 10
	signedDataDepth  = maxDepth - 3 // of the content, the certificates and the signers
)

var errCutShort = errors.New("it is cut short, or is not ASN.1")

// checkShape walks BER without reading it. The pkcs7 package recurses without
// limit and lets an element run past its parent, so that a few hostile
// kilobytes could take all of a function's time or stack.
// It returns what follows the receipt.
func checkShape(data []byte) ([]byte, error) {
	if len(data) == 0 || data[0] != 0x30 {
		return nil, errors.New("it does not start as PKCS#7 does")
	}
	budget := maxElements
	return skipElement(data, maxDepth, &budget)
}

// skipElement returns what follows the first element of data.
func skipElement(data []byte, depth int, budget *int) ([]byte, error) {
	rest, err := skipContents(data, depth, budget)
	if err == nil && depth == signedDataDepth && data[0] != 0x30 && len(data)-len(rest) > maxBesideContent {
		return nil, errors.New("its certificates are larger than any receipt's")
	}
	return rest, err
}

func skipContents(data []byte, depth int, budget *int) ([]byte, error) {
	if *budget--; depth == 0 || *budget < 0 {
		return nil, errors.New("it has more structure than any receipt")
	}
	if len(data) < 2 || data[0]&0x1f == 0x1f {
		return nil, errCutShort
	}
	constructed, length, rest := data[0]&0x20 != 0, int(data[1]), data[2:]

	if length == 0x80 { // indefinite: up to two zero bytes
		for constructed {
			var err error
			if rest, err = skipElement(rest, depth-1, budget); err != nil {
				return nil, err
			}
			if len(rest) >= 2 && rest[0] == 0 && rest[1] == 0 {
				return rest[2:], nil
			}
		}
		return nil, errCutShort
	}
	if length > 0x80 {
		size := length & 0x7f
		if size > 3 || size > len(rest) {
			return nil, errCutShort
		}
		length = 0
		for _, b := range rest[:size] {
			length = length<<8 | int(b)
		}
		rest = rest[size:]
	}
	if length > len(rest) {
		return nil, errCutShort
	}
	for inside := rest[:length]; constructed && len(inside) > 0; {
		var err error
		if inside, err = skipElement(inside, depth-1, budget); err != nil {
			return nil, err
		}
	}
	return rest[length:], nil
}
