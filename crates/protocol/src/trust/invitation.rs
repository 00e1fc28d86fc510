//! An invitation is a secret that is redeemed once with the inviter.
//!
//! The secret itself is never sent. The applicant shows a MAC of its own keys instead, so a server that passes the
//! request on cannot take the invitation for itself.

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::{IdentityDocument, Label};
use crate::{
    Code, Error, Result,
    ports::Timestamp,
    record::{Hash, PublicKey, Signature, hex_bytes, json},
};

hex_bytes!(InvitationSecret, 16);

/// What a newcomer sends about itself to redeem an invitation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Applicant {
    pub identity: IdentityDocument,
    pub agent: PublicKey,
    pub label: Label,
    /// Whether it accepts connections, and so asks for the role of a server.
    pub serves: bool,
    /// The agent's consent to be certified. See [`super::Certificate::consent`].
    pub consent: Signature,
}

impl InvitationSecret {
    /// Returns the public id of the invitation, which does not reveal the secret.
    pub fn id(&self) -> Hash {
        Hash::of(&[b"nocturne-invitation:", &self.0])
    }

    /// Returns the MAC by which this applicant shows that it has the secret.
    pub fn prove(&self, applicant: &Applicant) -> Result<Hash> {
        Ok(Hash(self.mac(applicant)?.finalize().into_bytes().into()))
    }

    fn mac(&self, applicant: &Applicant) -> Result<Hmac<Sha256>> {
        let mac = Hmac::<Sha256>::new_from_slice(&self.0).map_err(Error::internal)?;
        Ok(mac.chain_update(json::canonical(&json::to_value(applicant)?)?))
    }
}

/// What the inviter stores about an invitation.
#[derive(Debug, Serialize, Deserialize)]
pub struct Invitation {
    secret: InvitationSecret,
    /// Whether it adds a device to the inviter's own operator. Otherwise it adds a new operator.
    pub device: bool,
    pub expires_at: Timestamp,
    redemption: Option<Redemption>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Redemption {
    identity: IdentityDocument,
    agent: PublicKey,
    at: Timestamp,
}

impl Invitation {
    pub fn new(secret: InvitationSecret, device: bool, expires_at: Timestamp) -> Self {
        Self { secret, device, expires_at, redemption: None }
    }

    /// The error for an unknown invitation. A wrong proof gets the same one.
    pub fn unknown() -> Error {
        Code::InviteInvalid.error("the inviter does not know this invitation; ask for a new one")
    }

    pub fn is_redeemed(&self) -> bool {
        self.redemption.is_some()
    }

    /// Marks the invitation as used, and returns when it was first used. The same applicant may retry, in case the
    /// reply was lost.
    pub fn redeem(&mut self, applicant: &Applicant, proof: &Hash, now: Timestamp) -> Result<Timestamp> {
        self.secret.mac(applicant)?.verify_slice(&proof.0).map_err(|_| Self::unknown())?;
        match &self.redemption {
            Some(first) if (first.identity, first.agent) == (applicant.identity, applicant.agent) => Ok(first.at),
            Some(_) => Err(Code::InviteInvalid.error("this invitation was already used; ask for a new one")),
            None if self.expires_at <= now => {
                Err(Code::InviteInvalid.error("this invitation has expired; ask for a new one"))
            }
            None => {
                self.redemption = Some(Redemption { identity: applicant.identity, agent: applicant.agent, at: now });
                Ok(now)
            }
        }
    }
}
