//! Loads this node's keys and label from the store, or creates them on first use.

use nocturne_protocol::{
    Code, Result,
    ports::Runtime,
    record::SecretKey,
    trust::{Identity, Label, OperatorKeys},
};

use crate::replica::{Batch, Storage, Table};

/// The row of `Table::Meta` that holds the identity.
pub const IDENTITY_KEY: &str = "identity";

/// Reads this node's identity, or creates and stores one. `supplied` is an agent key from the user's key file.
pub async fn load_identity(
    storage: &Storage,
    runtime: &Runtime,
    supplied: Option<SecretKey>,
    label: Label,
) -> Result<Identity> {
    if let Some(identity) = storage.get_json::<Identity>(Table::Meta, IDENTITY_KEY).await? {
        check_key(&identity, supplied)?;
        return Ok(identity);
    }
    let new_key = || SecretKey::from_seed(runtime.random());
    let identity = Identity::new(supplied.unwrap_or_else(new_key), new_key(), new_key(), label);
    storage.put_json(Table::Meta, IDENTITY_KEY, &identity).await?;
    Ok(identity)
}

/// Fails if the user has supplied another agent key than the identity's.
pub fn check_key(identity: &Identity, supplied: Option<SecretKey>) -> Result<()> {
    if supplied.is_none_or(|key| key.public() == identity.agent.public()) {
        return Ok(());
    }
    Err(Code::InvalidRequest.error(
        "the agent's key file does not hold the key that this home was set up with; move the file away to go on as \
         before, or use a new home for the new key",
    ))
}

/// Returns a batch that stores the identity with these operator keys and this label. The identity in memory is
/// unchanged.
pub fn stage_identity(identity: &Identity, keys: OperatorKeys, label: Label) -> Result<Batch> {
    let changed = Identity { agent: identity.agent.clone(), operator: keys.into(), label: label.into() };
    let mut batch = Batch::default();
    batch.put_json(Table::Meta, IDENTITY_KEY, &changed)?;
    Ok(batch)
}
