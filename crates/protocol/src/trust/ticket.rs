//! What people pass to each other as text to paste: a prefix, then base32 of a versioned body and a checksum.

use std::{rc::Rc, str::FromStr};

use data_encoding::BASE32_NOPAD;
use serde::{Deserialize, Serialize};

use super::{Grant, IdentityDocument, InvitationSecret, Label};
use crate::{
    Code, Error, Result,
    ports::Address,
    record::{Checksum, MeshId, OperatorId, PublicKey, SecretKey, Signed, checksum},
};

const PREFIX: &str = "nocturne";
const LINK_MARK: &str = "#join=";
const MANGLED: &str = "mangled: part of it is missing or changed. Copy the whole ticket or link again";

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
// RENAME: MembershipProof
pub struct Credentials {
    pub genesis: String,
    pub chain: Vec<String>,
    pub addresses: Vec<Address>,
}

/// It has the server's key, so it is a secret for as long as that server is a member.
#[derive(Clone, Serialize, Deserialize)]
// RENAME: ProvisionTicket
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
    /// Reads one or more tickets or links out of a chat message, which may wrap, quote and capitalise them and have words
    /// around them. The checksum tells where each ends.
    pub fn parse_all(text: &str) -> Result<Vec<Self>> {
        let text = text.to_ascii_lowercase().replace("%3d", "=");
        let pieces: Vec<&str> = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|it| !it.is_empty()).collect();
        let (mut tickets, mut rest) = (Vec::new(), pieces.as_slice());
        while let Some((first, others)) = rest.split_first() {
            let Some((body, after)) = whole_body(rest) else {
                // A shorter piece may be part of a host's name, or of `nocturne-mesh join`.
                if first.starts_with(PREFIX) && first.len() > 3 * PREFIX.len() {
                    return Err(refusal(MANGLED));
                }
                rest = others;
                continue;
            };
            tickets.push(
                postcard::from_bytes(&body).map_err(|_| refusal("from a newer version; upgrade, then join again"))?,
            );
            rest = after;
        }
        if tickets.is_empty() {
            return Err(refusal(
                "mangled, or no invitation at all: a ticket starts with \"nocturne\", and a link contains \"#join=\"",
            ));
        }
        Ok(tickets)
    }

    /// Whether the text is a server's address, and so neither a ticket nor a link.
    pub fn is_address(text: &str) -> bool {
        text.contains([':', '/']) && !text.contains('#') && !text.trim().contains(char::is_whitespace)
    }

    /// By its first bytes, since a ticket that is wrapped or cut short still gives its secret away.
    pub fn starts_a_secret_one(text: &str) -> bool {
        const ENDORSEMENT: u8 = 2;
        const KEY_BYTES: u8 = 32;
        // What follows the dots of a guide's `nocturneaaqa...` is prose.
        let characters = text.chars().take(1024).take_while(|c| !matches!(c, '.' | '…'));
        let mut letters = characters.filter_map(|c| u8::try_from(c).ok()).filter(u8::is_ascii_alphanumeric);
        if !PREFIX.bytes().all(|expected| letters.next().is_some_and(|it| it.eq_ignore_ascii_case(&expected))) {
            return false;
        }
        let start: Vec<u8> = letters.take(40).map(|letter| letter.to_ascii_uppercase()).collect();
        let bytes = BASE32_NOPAD.decode(&start).unwrap_or_default();
        let [kind, length, ..] = bytes.as_slice() else { return false };
        // Joined up, a sentence about Nocturne is base32 too. It does not go on with the length of a key, as these do.
        let is_in_one_piece = text.bytes().take(PREFIX.len() + 40).all(|byte| byte.is_ascii_alphanumeric());
        start.len() == 40 && *kind < 8 && *kind != ENDORSEMENT && (is_in_one_piece || *length == KEY_BYTES)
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

    fn from_str(text: &str) -> Result<Self> {
        let [ticket] = Self::parse_all(text)?.try_into().map_err(|_| refusal("several at once; give only one here"))?;
        Ok(ticket)
    }
}

/// The body of the ticket that the first pieces spell together, and the pieces after it.
///
/// Any piece may be the last, and anyone can send a link. So only the latest letters are decoded again for each piece, and the
/// search ends where the next ticket could start.
fn whole_body<'a>(mut pieces: &'a [&'a str]) -> Option<(Vec<u8>, &'a [&'a str])> {
    /// Letters that make whole bytes, and more of them than the checksum has.
    const BLOCK: usize = 8;
    let decode = |base32: &str| BASE32_NOPAD.decode(base32.to_ascii_uppercase().as_bytes()).ok();
    let (mut text, mut body, mut sum) = (String::new(), Vec::new(), Checksum::default());
    while let Some((piece, rest)) = pieces.split_first() {
        text.push_str(piece);
        pieces = rest;
        let Some(unread) = text.strip_prefix(PREFIX) else {
            if PREFIX.starts_with(&text) { continue } else { return None }
        };
        if unread.contains(PREFIX) || piece.contains(['0', '1', '8', '9']) {
            return None;
        }
        let (settled, latest) = unread.split_at(unread.len().saturating_sub(BLOCK) / BLOCK * BLOCK);
        let (settled, last) = (decode(settled)?, decode(latest).unwrap_or_default());
        sum.add(&settled);
        body.extend(settled);
        if let Some((end @ [_, ..], stated)) = last.split_last_chunk()
            && sum.ending_with(end) == u32::from_be_bytes(*stated)
        {
            body.extend(end);
            return Some((body, pieces));
        }
        text = format!("{PREFIX}{latest}");
    }
    None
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
                assert!(Ticket::starts_a_secret_one(&format!("{head}\r\n> {tail}")), "{head}");
            }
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

    /// Were it not linear, this would take days.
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
