//! Tickets are the texts that people paste to each other: invitations, endorsements, a new server's key and recovery
//! keys. A ticket's bytes are a [`Ticket`] in postcard.

use std::{rc::Rc, str::FromStr};

use data_encoding::BASE32_NOPAD;
use serde::{Deserialize, Serialize};

use super::{
    Grant, IdentityDocument, InvitationSecret, Label,
    ticket_text::{self, PREFIX},
};
use crate::{
    Code, Error, Result,
    ports::Address,
    record::{MeshId, OperatorId, PublicKey, SecretKey, Signed},
};

const LINK_FRAGMENT: &str = "#join=";
const MANGLED: &str = "mangled: part of it is missing or changed. Copy the whole ticket or link again";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InvitationTicket {
    pub mesh: MeshId,
    pub inviter: PublicKey,
    pub secret: InvitationSecret,
    /// For a device invitation, the operator whose agent the device becomes.
    pub device_of: Option<OperatorId>,
    /// The addresses of the inviter, or of servers that forward the request to it.
    pub addresses: Vec<Address>,
}

/// What a newcomer needs to find a mesh and prove its membership: the genesis, some grants, and servers' addresses.
#[derive(Clone, Serialize, Deserialize)]
pub struct MembershipProof {
    pub genesis: String,
    pub chain: Vec<String>,
    pub addresses: Vec<Address>,
}

/// All that a new server needs to join. It has the server's key, so it is a secret for as long as that server is a
/// member.
#[derive(Clone, Serialize, Deserialize)]
pub struct ProvisionTicket {
    pub agent: SecretKey,
    pub label: Label,
    pub proof: MembershipProof,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct RecoveryKey {
    pub identity: IdentityDocument,
    pub key: SecretKey,
}

/// The order of the variants and of their fields is the encoding. To change a body, add a new variant at the end.
#[derive(Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
pub enum Ticket {
    Invitation(InvitationTicket),
    Provision(ProvisionTicket),
    /// An endorsement, with the grants that prove its endorser's membership. It is not a secret.
    Endorsement(MembershipProof),
    Recovery(RecoveryKey),
}

impl Ticket {
    /// Parses one or more tickets or links out of pasted text.
    pub fn parse_all(text: &str) -> Result<Vec<Self>> {
        let encoded = ticket_text::decode_all(text).ok_or_else(|| refusal(MANGLED))?;
        if encoded.is_empty() {
            return Err(refusal(
                "mangled, or no invitation at all: a ticket starts with \"nocturne\", and a link contains \"#join=\"",
            ));
        }
        let too_new = |_| refusal("from a newer version; upgrade, then join again");
        encoded.iter().map(|bytes| postcard::from_bytes(bytes).map_err(too_new)).collect()
    }

    /// Whether the text is a server's address, and so neither a ticket nor a link.
    pub fn is_address(text: &str) -> bool {
        text.contains([':', '/']) && !text.contains('#') && !text.trim().contains(char::is_whitespace)
    }

    /// Whether the text starts with a ticket that holds a secret. Only the first bytes are read, since a ticket that is
    /// wrapped or cut short still gives its secret away.
    pub fn starts_with_secret_ticket(text: &str) -> bool {
        const ENDORSEMENT_VARIANT: u8 = 2;
        /// The variants that exist, and room for future ones.
        const MAX_VARIANTS: u8 = 8;
        const KEY_BYTES: u8 = 32;
        const LETTERS_READ: usize = 40;
        // What follows the dots of a guide's `nocturneaaqa...` is prose.
        let characters = text.chars().take(1024).take_while(|c| !matches!(c, '.' | '…'));
        let mut letters = characters.filter_map(|c| u8::try_from(c).ok()).filter(u8::is_ascii_alphanumeric);
        if !PREFIX.bytes().all(|expected| letters.next().is_some_and(|letter| letter.eq_ignore_ascii_case(&expected))) {
            return false;
        }
        let start: Vec<u8> = letters.take(LETTERS_READ).map(|letter| letter.to_ascii_uppercase()).collect();
        let bytes = BASE32_NOPAD.decode(&start).unwrap_or_default();
        let &[variant, first_field_length, ..] = bytes.as_slice() else { return false };
        // With its spaces removed, a sentence about Nocturne is base32 too. But its first field is not as long as a
        // key.
        let is_one_word = text.bytes().take(PREFIX.len() + LETTERS_READ).all(|byte| byte.is_ascii_alphanumeric());
        start.len() == LETTERS_READ
            && variant < MAX_VARIANTS
            && variant != ENDORSEMENT_VARIANT
            && (is_one_word || first_field_length == KEY_BYTES)
    }

    pub fn encode(&self) -> Result<String> {
        Ok(ticket_text::encode(postcard::to_allocvec(self).map_err(Error::internal)?))
    }
}

/// Whether the text is a ticket that provisions a server.
pub fn is_provisioned(ticket: &str) -> bool {
    matches!(ticket.parse(), Ok(Ticket::Provision(_)))
}

impl MembershipProof {
    /// Checks the signatures, and returns the genesis and the grants.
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
            Ok(Ticket::Recovery(recovery)) if recovery.key.public() == recovery.identity.recovery_key => Ok(recovery),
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

    /// Returns a link to the dashboard. The ticket is in the fragment, which a browser sends to no server.
    pub fn link(&self) -> Result<String> {
        let url = self.addresses.first().map(Address::http_url).unwrap_or_default();
        Ok(format!("{url}/{LINK_FRAGMENT}{}", self.encode()?))
    }
}

impl FromStr for Ticket {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let [ticket] = Self::parse_all(text)?.try_into().map_err(|_| refusal("several at once; give only one here"))?;
        Ok(ticket)
    }
}

fn refusal(cause: &str) -> Error {
    Code::InviteInvalid.error(format!("this invitation is {cause}"))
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
        for pasted in [
            link,
            format!("> `{head}\r\n> {tail}`."),
            PINNED.to_uppercase(),
            format!("{head}\u{200b}{tail}"),
            format!("Here you go: nocturne-mesh join {head} {tail} thanks"),
            format!("```text\n> https://nocturne.acme.example/#join\n> =noc\n> {}\n```", &PINNED[3..]),
            format!("<http://a/#join%3D{PINNED}|join us>"),
        ] {
            assert!(matches!(pasted.parse(), Ok(Ticket::Invitation(read)) if read == ticket()));
        }
    }

    #[test]
    fn a_secret_ticket_is_known_wherever_it_is_wrapped() {
        let key: SecretKey = serde_json::from_value("07".repeat(32).into()).unwrap();
        let identity = IdentityDocument { public_key: key.public(), recovery_key: key.public() };
        for whole in [PINNED.to_owned(), Ticket::Recovery(RecoveryKey { identity, key }).encode().unwrap()] {
            for (head, tail) in (1..60).map(|at| whole.split_at(at)) {
                assert!(Ticket::starts_with_secret_ticket(&format!("{head}\r\n> {tail}")), "{head}");
            }
        }
    }

    #[test]
    fn several_tickets_are_told_apart_however_they_are_listed() {
        let (head, tail) = PINNED.split_at(60);
        let link = ticket().link().unwrap();
        let wrapped_link = link.replace(LINK_FRAGMENT, "#join=\n");
        for pasted in
            [format!("{PINNED},{PINNED}, {link}"), format!("> {head}\n> {tail}\n\n`{PINNED}` {wrapped_link}\n")]
        {
            assert_eq!(Ticket::parse_all(&pasted).unwrap().len(), 3);
        }
    }

    /// This would take days if parsing were not linear.
    #[test]
    fn a_ticket_is_found_after_megabytes_of_false_starts() {
        let pasted = ["nocturne ".repeat(100_000), "a ".repeat(500_000), "noc turne a ".repeat(100_000), PINNED.into()];
        assert!(matches!(pasted.concat().parse(), Ok(Ticket::Invitation(read)) if read == ticket()));
    }

    proptest! { #![proptest_config(crate::testing::seeded(512))]

        #[test]
        fn a_cut_or_a_changed_character_is_called_mangled(at in 0..PINNED.len(), replacement in "[a-z0-9]?", cut: bool) {
            let tail = if cut { "" } else { &PINNED[at + 1..] };
            let text = format!("{}{replacement}{tail}", &PINNED[..at]);
            prop_assume!(text != PINNED);
            prop_assert!(text.parse::<Ticket>().err().unwrap().message.contains("mangled"));
        }
    }
}
