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
    TlsAcceptor, TlsConnector,
    rustls::{
        ClientConfig, RootCertStore, ServerConfig, SupportedProtocolVersion,
        crypto::{CryptoProvider, ring},
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
        version::TLS13,
    },
};

pub const HTTP_2: &[u8] = b"h2";
/// As MESH demands.
pub const LATEST_ONLY: &[&SupportedProtocolVersion] = &[&TLS13];

static AUTHORITIES: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots.into()
});

pub fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

fn http_versions() -> Vec<Vec<u8>> {
    vec![HTTP_2.into(), b"http/1.1".into()]
}

pub fn connector(versions: &[&'static SupportedProtocolVersion]) -> Result<TlsConnector> {
    let builder = ClientConfig::builder_with_provider(provider()).with_protocol_versions(versions)?;
    let mut config = builder.with_root_certificates(AUTHORITIES.clone()).with_no_client_auth();
    config.alpn_protocols = http_versions();
    Ok(Arc::new(config).into())
}

pub fn for_http(mut config: ServerConfig) -> TlsAcceptor {
    config.alpn_protocols = http_versions();
    Arc::new(config).into()
}

pub fn server(certificates: &Path, key: &Path) -> Result<ServerConfig> {
    let chain = CertificateDer::pem_file_iter(certificates).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.with_context(|| format!("could not read certificates from {}", certificates.display()))?;
    ensure!(!chain.is_empty(), "{} has no certificate in PEM form; check --tls-cert", certificates.display());
    let key = PrivateKeyDer::from_pem_file(key)
        .with_context(|| format!("could not read an unencrypted private key in PEM form from {}", key.display()))?;
    let builder = ServerConfig::builder_with_provider(provider()).with_protocol_versions(LATEST_ONLY)?;
    let config = builder.with_no_client_auth().with_single_cert(chain, key);
    config.context("the key in --tls-key does not go with the certificate in --tls-cert")
}
