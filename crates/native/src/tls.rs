//! TLS: as a server with a certificate from PEM files, and as a client with the system's authorities.
#![expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but the alternative needs more than a C compiler"
)]

use std::{path::Path, sync::Arc};

use anyhow::{Context, Result, ensure};
use tokio_rustls::{
    TlsAcceptor, TlsConnector,
    rustls::{
        ClientConfig, RootCertStore, ServerConfig,
        crypto::{CryptoProvider, ring},
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    },
};

pub fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

pub fn connector() -> Result<TlsConnector> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()).into())
}

pub fn acceptor(certificates: &Path, key: &Path) -> Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(certificates).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.with_context(|| format!("could not read certificates from {}", certificates.display()))?;
    ensure!(!chain.is_empty(), "{} has no certificate in PEM form; check --tls-cert", certificates.display());
    let key = PrivateKeyDer::from_pem_file(key)
        .with_context(|| format!("could not read an unencrypted private key in PEM form from {}", key.display()))?;
    let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let config = builder.with_no_client_auth().with_single_cert(chain, key);
    Ok(Arc::new(config.context("the key in --tls-key does not go with the certificate in --tls-cert")?).into())
}
