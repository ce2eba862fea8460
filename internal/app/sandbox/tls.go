package sandbox

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"sync"
	"time"
)

// certificate is made once a process. Its dates cover both the real clock and a bubble's, which
// starts in 2000.
var certificate = sync.OnceValue(func() tls.Certificate {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "keeper sandbox"},
		NotBefore:   time.Date(1990, 1, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:    time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	}
	for _, d := range dialects {
		if d.site != nil {
			template.DNSNames = append(template.DNSNames, d.site.names()...)
		}
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
})

// CertificatePEM is the self-signed certificate of every sandbox server in this process. A child
// process on Linux trusts it when SSL_CERT_FILE names a file that holds it.
func CertificatePEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate().Leaf.Raw})
}

// ClientTLS returns a client configuration that trusts the sandbox's certificate alone.
func ClientTLS() *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(certificate().Leaf)
	return &tls.Config{RootCAs: roots}
}

func serverTLS() *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{certificate()}}
}

// must is for calls whose inputs are fixed, so that an error is a bug here.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
