package transport

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"net/netip"
	"sync"
	"time"
)

// SelfSigned makes a certificate for the loopback addresses and any others given.
func SelfSigned(name string, others ...netip.Addr) (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	return selfSigned(key, x509.KeyUsageDigitalSignature, name, others)
}

// rsaKey serves every RSA certificate of the process, because making one takes a tenth of a second.
var rsaKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) })

// SelfSignedRSA is SelfSigned for a product, which may have only the cipher suite that RFC 4975 demands.
func SelfSignedRSA(name string, others ...netip.Addr) (tls.Certificate, error) {
	key, err := rsaKey()
	if err != nil {
		return tls.Certificate{}, err
	}
	return selfSigned(key, x509.KeyUsageDigitalSignature|x509.KeyUsageKeyEncipherment, name, others)
}

func selfSigned(key crypto.Signer, usage x509.KeyUsage, name string, others []netip.Addr) (tls.Certificate, error) {
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: name},
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().AddDate(1, 0, 0),
		KeyUsage:    usage,
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	}
	for _, ip := range others {
		template.IPAddresses = append(template.IPAddresses, ip.AsSlice())
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

// PeerTLS is the configuration for either end of TLS between peers. It checks
// no certificate: the caller compares that with the SDP's fingerprint.
func PeerTLS(own tls.Certificate) *tls.Config {
	return &tls.Config{
		Certificates:           []tls.Certificate{own},
		ClientAuth:             tls.RequestClientCert,
		InsecureSkipVerify:     true, // see above
		MinVersion:             tls.VersionTLS12,
		CipherSuites:           CipherSuites(),
		CurvePreferences:       ellipticCurves,
		SessionTicketsDisabled: true,
	}
}

// ellipticCurves are Go's key exchanges without the post-quantum ones. No MCData specification asks for those. They
// take a quarter of a handshake's time, and their ClientHello does not fit one TCP segment, which older TLS stacks refuse.
var ellipticCurves = []tls.CurveID{tls.X25519, tls.CurveP256, tls.CurveP384, tls.CurveP521}

// CipherSuites returns Go's secure suites, and the one that RFC 4975 section 14.2 and RFC 3261
// section 26.3.1 make mandatory. crypto/tls chooses that one last.
var CipherSuites = sync.OnceValue(func() (ids []uint16) {
	for _, suite := range tls.CipherSuites() {
		ids = append(ids, suite.ID)
	}
	return append(ids, tls.TLS_RSA_WITH_AES_128_CBC_SHA)
})
