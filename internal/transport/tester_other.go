//go:build !linux

package transport

import "errors"

// Narrow needs Linux.
func Narrow(Listener) error { return errors.ErrUnsupported }

// DemandChecksum needs Linux.
func DemandChecksum(Socket, bool) error { return errors.ErrUnsupported }
