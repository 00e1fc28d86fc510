//! TLS: as a server with a certificate from PEM files, and as a client with the system's authorities.
#![expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but the alternative needs more than a C compiler"
)]

use std::{
    path::Path,
    sync::{Arc, LazyLock},
};

use anyhow::{Context, Result, ensure};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        ClientConfig, RootCertStore, ServerConfig, SupportedProtocolVersion,
        crypto::{CryptoProvider, ring},
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
        version::TLS13,
    },
};

/// The name of HTTP/2 in ALPN.
pub const HTTP_2: &[u8] = b"h2";
/// MESH demands TLS 1.3.
pub const TLS_1_3_ONLY: &[&SupportedProtocolVersion] = &[&TLS13];

static AUTHORITIES: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots.into()
});

fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

fn alpn_protocols() -> Vec<Vec<u8>> {
    vec![HTTP_2.into(), b"http/1.1".into()]
}

pub fn client_config(versions: &[&'static SupportedProtocolVersion]) -> Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(provider()).with_protocol_versions(versions)?;
    let mut config = builder.with_root_certificates(AUTHORITIES.clone()).with_no_client_auth();
    config.alpn_protocols = alpn_protocols();
    Ok(config)
}

pub fn http_acceptor(mut config: ServerConfig) -> TlsAcceptor {
    config.alpn_protocols = alpn_protocols();
    Arc::new(config).into()
}

pub fn server_config(certificates: &Path, key: &Path) -> Result<ServerConfig> {
    let chain = CertificateDer::pem_file_iter(certificates).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.with_context(|| format!("could not read certificates from {}", certificates.display()))?;
    ensure!(!chain.is_empty(), "{} has no certificate in PEM form; check --tls-cert", certificates.display());
    let key = PrivateKeyDer::from_pem_file(key)
        .with_context(|| format!("could not read an unencrypted private key in PEM form from {}", key.display()))?;
    let builder = ServerConfig::builder_with_provider(provider()).with_protocol_versions(TLS_1_3_ONLY)?;
    let config = builder.with_no_client_auth().with_single_cert(chain, key);
    config.context("the key in --tls-key does not go with the certificate in --tls-cert")
}
