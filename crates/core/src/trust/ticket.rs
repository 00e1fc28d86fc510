//! An invitation or a provisioned server as text to paste: a prefix, then base32 of a versioned body and a checksum.

use std::str::FromStr;

use data_encoding::BASE32_NOPAD;
use serde::{Deserialize, Serialize};

use super::{InvitationSecret, Label};
use crate::{
    Code, Error, Result,
    ports::Address,
    record::{MeshId, OperatorId, PublicKey, SecretKey, checksum},
};

const PREFIX: &str = "nocturne";
const LINK_MARK: &str = "#join=";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InvitationTicket {
    pub mesh: MeshId,
    pub inviter: PublicKey,
    pub secret: InvitationSecret,
    /// For a device invitation, the operator whose agent the device becomes.
    pub device_of: Option<OperatorId>,
    /// Of the inviter, or of servers that pass the request on to it.
    pub addresses: Vec<Address>,
}

/// It has the server's key, so it is a secret for as long as that server is a member.
#[derive(Clone, Serialize, Deserialize)]
pub struct Provision {
    pub agent: SecretKey,
    pub label: Label,
    pub genesis: String,
    pub chain: Vec<String>,
    /// Of other servers.
    pub addresses: Vec<Address>,
}

/// A variant's place is its number in the encoding. A changed body needs a new variant, at the end.
#[derive(Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
pub enum Ticket {
    Invitation(InvitationTicket),
    Provision(Provision),
}

impl Ticket {
    fn encode(&self) -> Result<String> {
        let mut bytes = postcard::to_allocvec(self).map_err(Error::internal)?;
        bytes.extend(checksum(&[&bytes]).to_be_bytes());
        Ok(format!("{PREFIX}{}", BASE32_NOPAD.encode(&bytes).to_ascii_lowercase()))
    }
}

pub fn is_provisioned(ticket: &str) -> bool {
    matches!(ticket.parse(), Ok(Ticket::Provision(_)))
}

impl Provision {
    pub fn encode(self) -> Result<String> {
        Ticket::Provision(self).encode()
    }
}

impl InvitationTicket {
    pub fn encode(&self) -> Result<String> {
        Ticket::Invitation(self.clone()).encode()
    }

    /// The ticket sits in the fragment, which a browser sends to no server.
    pub fn link(&self) -> Result<String> {
        let url = self.addresses.first().map(Address::http_url).unwrap_or_default();
        Ok(format!("{url}/{LINK_MARK}{}", self.encode()?))
    }
}

impl FromStr for Ticket {
    type Err = Error;

    /// Takes a ticket or a link, also as a chat message wraps, quotes and capitalises it.
    fn from_str(text: &str) -> Result<Self> {
        let refuse = |cause| Code::InviteInvalid.error(format!("this invitation is {cause}"));
        let mangled = || refuse("mangled: part of it is missing or changed. Copy the whole ticket or link again");

        let text = text.split_whitespace().collect::<String>().to_ascii_lowercase();
        let ticket =
            text.rsplit(LINK_MARK).next().unwrap_or_default().replace(|c: char| !c.is_ascii_alphanumeric(), "");
        let base32 = ticket.strip_prefix(PREFIX).ok_or_else(|| {
            refuse(
                "mangled, or no invitation at all: a ticket starts with \"nocturne\", and a link contains \"#join=\"",
            )
        })?;
        let bytes = BASE32_NOPAD.decode(base32.to_ascii_uppercase().as_bytes()).map_err(|_| mangled())?;
        let (body, sum) = bytes.split_last_chunk().ok_or_else(mangled)?;
        if body.is_empty() || checksum(&[body]) != u32::from_be_bytes(*sum) {
            return Err(mangled());
        }
        postcard::from_bytes(body).map_err(|_| refuse("from a newer version; upgrade, then join again"))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PINNED: &str = "nocturneaaqacaibaeaqcaibaeaqcaibaeaqcaibaeaqcaibaeaqcaibaeaqcajaaibaeaqcaibaeaqcaibaeaqcaibaeaqcaibaeaqcaiba\
        eaqcaibbaaydambqgaydambqgaydambqgayaaenc62lqgqxtcmrxfyyc4mbogexxiy3qf44taojqf53xgqapjhcq";

    fn ticket() -> InvitationTicket {
        InvitationTicket {
            mesh: MeshId([1; 32]),
            inviter: PublicKey([2; 32]),
            secret: InvitationSecret([3; 16]),
            device_of: None,
            addresses: vec!["127.0.0.1:9090".parse().unwrap()],
        }
    }

    #[test]
    fn the_encoding_never_changes() {
        assert_eq!(ticket().encode().unwrap(), PINNED);
        assert_eq!(ticket().link().unwrap(), format!("http://127.0.0.1:9090/#join={PINNED}"));
    }

    #[test]
    fn a_ticket_survives_a_chat_message() {
        let (head, tail) = PINNED.split_at(60);
        let link = format!("<{}>", ticket().link().unwrap());
        for pasted in [link, format!("> `{head}\r\n> {tail}`."), PINNED.to_uppercase(), format!("{head}\u{200b}{tail}")]
        {
            assert!(matches!(pasted.parse(), Ok(Ticket::Invitation(read)) if read == ticket()));
        }
    }

    proptest! {
        #![proptest_config(crate::tests::seeded(512))]

        #[test]
        fn a_cut_or_a_changed_character_is_called_mangled(at in 0..PINNED.len(), replacement in "[a-z0-9]?", cut: bool) {
            let tail = if cut { "" } else { &PINNED[at + 1..] };
            let text = format!("{}{replacement}{tail}", &PINNED[..at]);
            prop_assume!(text != PINNED);
            prop_assert!(text.parse::<Ticket>().err().unwrap().message.contains("mangled"));
        }
    }
}
