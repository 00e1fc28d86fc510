//! What people pass to each other as text to paste: a prefix, then base32 of a versioned body and a checksum.

use std::{rc::Rc, str::FromStr};

use data_encoding::BASE32_NOPAD;
use serde::{Deserialize, Serialize};

use super::{Grant, IdentityDocument, InvitationSecret, Label};
use crate::{
    Code, Error, Result,
    ports::Address,
    record::{MeshId, OperatorId, PublicKey, SecretKey, Signed, checksum},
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

/// A mesh, some of its grants, and servers of it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Credentials {
    pub genesis: String,
    pub chain: Vec<String>,
    pub addresses: Vec<Address>,
}

/// It has the server's key, so it is a secret for as long as that server is a member.
#[derive(Clone, Serialize, Deserialize)]
pub struct Provision {
    pub agent: SecretKey,
    pub label: Label,
    pub credentials: Credentials,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct RecoveryKey {
    pub identity: IdentityDocument,
    pub key: SecretKey,
}

/// A variant's place is its number in the encoding. A changed body needs a new variant, at the end.
#[derive(Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
pub enum Ticket {
    Invitation(InvitationTicket),
    Provision(Provision),
    /// An endorsement, with what proves its endorser. It is no secret.
    Endorsement(Credentials),
    Recovery(RecoveryKey),
}

impl Ticket {
    /// Reads one or more, which may be wrapped over several lines each.
    pub fn parse_all(text: &str) -> Result<Vec<Self>> {
        let mut texts: Vec<String> = Vec::new();
        for word in text.to_ascii_lowercase().split(|c: char| c.is_whitespace() || c == ',') {
            let starts_one = word.contains("://")
                || word.trim_start_matches(|c: char| !c.is_ascii_alphanumeric()).starts_with(PREFIX);
            match texts.last_mut() {
                Some(last) if !starts_one || last.ends_with(LINK_MARK) || !last.contains(char::is_alphanumeric) => {
                    last.push_str(word)
                }
                _ => texts.push(word.into()),
            }
        }
        texts.iter().map(|text| text.parse()).collect()
    }

    /// Whether the text is a server's address, and so neither a ticket nor a link.
    pub fn is_address(text: &str) -> bool {
        text.contains([':', '/']) && !text.contains('#') && !text.trim().contains(char::is_whitespace)
    }

    /// By its first byte, since a ticket that is wrapped or cut short still gives its secret away.
    pub fn starts_a_secret_one(text: &str) -> bool {
        const ENDORSEMENT: u8 = 2;
        let Some((prefix, start)) = text.get(..PREFIX.len() + 40).and_then(|it| it.split_at_checked(PREFIX.len()))
        else {
            return false;
        };
        let bytes = || BASE32_NOPAD.decode(start.to_ascii_uppercase().as_bytes()).unwrap_or_default();
        prefix.eq_ignore_ascii_case(PREFIX) && bytes().first().is_some_and(|kind| *kind < 8 && *kind != ENDORSEMENT)
    }

    pub fn encode(&self) -> Result<String> {
        let mut bytes = postcard::to_allocvec(self).map_err(Error::internal)?;
        bytes.extend(checksum(&[&bytes]).to_be_bytes());
        Ok(format!("{PREFIX}{}", BASE32_NOPAD.encode(&bytes).to_ascii_lowercase()))
    }
}

pub fn is_provisioned(ticket: &str) -> bool {
    matches!(ticket.parse(), Ok(Ticket::Provision(_)))
}

impl Credentials {
    pub fn verify(&self) -> Result<(Signed, Vec<Rc<Grant>>)> {
        Ok((Signed::verify(&self.genesis)?, self.chain.iter().map(|text| Grant::verify(text)).collect::<Result<_>>()?))
    }
}

impl RecoveryKey {
    pub fn to_file(&self) -> Result<String> {
        Ok(format!(
            "# The recovery key of operator {}. Whoever has it can take that identity, so keep it offline.\n\
             # To use it: nocturne-mesh key recover FILE\n{}\n",
            self.identity.id(),
            Ticket::Recovery(self.clone()).encode()?
        ))
    }

    pub fn from_file(text: &str) -> Result<Self> {
        let lines =
            text.trim_start_matches('\u{feff}').split(['\r', '\n']).filter(|line| !line.trim_start().starts_with('#'));
        match lines.collect::<String>().parse() {
            Ok(Ticket::Recovery(it)) if it.key.public() == it.identity.recovery_key => Ok(it),
            _ => Err(Error::invalid(
                "this is no recovery key, or part of it is missing; give the file that `setup` wrote",
            )),
        }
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

    #[test]
    fn several_tickets_are_told_apart_however_they_are_listed() {
        let ((head, tail), link) = (PINNED.split_at(60), ticket().link().unwrap());
        let wrapped_link = link.replace(LINK_MARK, "#join=\n");
        for pasted in
            [format!("{PINNED},{PINNED}, {link}"), format!("> {head}\n> {tail}\n\n`{PINNED}` {wrapped_link}\n")]
        {
            assert_eq!(Ticket::parse_all(&pasted).unwrap().len(), 3);
        }
    }

    proptest! { #![proptest_config(crate::tests::seeded(512))]

        #[test]
        fn a_cut_or_a_changed_character_is_called_mangled(at in 0..PINNED.len(), replacement in "[a-z0-9]?", cut: bool) {
            let tail = if cut { "" } else { &PINNED[at + 1..] };
            let text = format!("{}{replacement}{tail}", &PINNED[..at]);
            prop_assume!(text != PINNED);
            prop_assert!(text.parse::<Ticket>().err().unwrap().message.contains("mangled"));
        }
    }
}
