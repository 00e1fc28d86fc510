use proptest::prelude::*;

use super::*;

fn refusal(text: &str) -> Option<String> {
    Secrets::Refuse.check("content", text).err().map(|error| error.message)
}

/// Each is made afresh, so that this file has nothing that a scanner of repositories would report.
fn credential() -> impl Strategy<Value = String> {
    prop_oneof![
        "AKIA[A-Z2-7]{16}",
        "gh[pousr]_[A-Za-z0-9]{36}",
        "github_pat_[A-Za-z0-9]{22}_[A-Za-z0-9]{59}",
        "glpat-[A-Za-z0-9]{20}",
        "xoxb-[0-9]{12}-[0-9]{13}-[A-Za-z0-9]{24}",
        "sk_live_[A-Za-z0-9]{24}",
        "sk-ant-api03-[A-Za-z0-9_-]{93}AA",
        "sk-proj-[A-Za-z0-9_-]{120}",
        "AIza[A-Za-z0-9_-]{35}",
        "npm_[A-Za-z0-9]{36}",
        "hf_[A-Za-z]{34}",
        "eyJ[A-Za-z0-9]{33}\\.eyJ[A-Za-z0-9]{60}\\.[A-Za-z0-9_-]{43}",
        "-----BEGIN (RSA |OPENSSH |)PRIVATE KEY-----(\n|\r\n|\\\\n)[A-Za-z0-9+/]{64}",
        "https://hooks\\.slack\\.com/services/T[A-Z0-9]{8}/B[A-Z0-9]{8}/[A-Za-z0-9]{24}",
        "(postgres|mongodb\\+srv|https)://(app|):[A-Za-z0-9]{12}@db\\.internal/x",
        "(export AWS_SECRET_ACCESS_KEY=|\"apiKey\": \"|Authorization: Bearer |\\?access_token=)[A-Za-z0-9]{40}",
        "nocturnea[aem][a-z2-7]{60}",
    ]
}

proptest! {
    #![proptest_config(crate::tests::seeded(512))]

    #[test]
    fn a_credential_is_found_among_any_words_and_never_echoed(
        before in "(\\PC{0,20}[ \n`\"=(]|密钥是|)", secret in credential(), after in "([ \n`\".,]\\PC{0,20}|)",
    ) {
        let message = refusal(&[before.as_str(), &secret, &after].concat());
        prop_assert!(message.is_some_and(|it| it.starts_with("content has") && !it.contains(&secret[secret.len() - 12..])));
    }

    #[test]
    fn an_invisible_character_hides_no_credential(secret in credential(), at in 1..16_usize) {
        let hidden = [&secret[..at], "\u{200b}", &secret[at..]].concat();
        prop_assert!(refusal(&hidden).is_some());
    }

    #[test]
    fn hashes_and_ids_pass(text in "(commit |sha256:|id=|key: |)([0-9a-f]{40}|[0-9a-f]{64}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})") {
        prop_assert_eq!(refusal(&text), None);
    }
}

#[test]
fn what_guides_write_passes() {
    for text in [
        "AKIAIOSFODNN7EXAMPLE",
        "aws_secret_access_key = wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY",
        "ghp_xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx ghp_000000000000000000000000000000000000",
        "OPENAI_API_KEY=sk-your-api-key-goes-here-and-nowhere-else or sk-ant-api03-...",
        "npm_config_registry_for_the_scope_of_this_company_2024",
        "Authorization: Bearer $TOKEN, or Bearer <token>. Basic authentication-is-described-below",
        "postgres://user:password@localhost redis://:${REDIS_PASSWORD}@cache amqp://guest:guest@mq",
        "mysql://app:mysecretpassword@db https://x-access-token:<TOKEN>@github.com",
        "https://example.com:8443/@scope/name ssh://git@example.com:22/repo http://[::1]:80",
        "-----BEGIN RSA PRIVATE KEY-----\nMIIEow...\n-----END RSA PRIVATE KEY-----",
        "const token = process.env.GITHUB_TOKEN; password: getPasswordFromTheKeychain()",
        "secret: /run/secrets/db_password_v2, password: \"my_s3cr3t_w0rd\"",
        "Authorization: Basic YWRtaW46cGFzc3dvcmQ=",
        "nocturne-mesh join nocturneaaqacaib…",
        "Run join nocturneaaqacaib... with the whole ticket and wait for the server to answer",
        "Nocturne adds a node to the mesh when an operator has invited it and it answers",
        "tlsSecret: k8s-e2e-ingress-tls PWD=/opt/k8s/e2e/tests PWD=/Users/zoe/k8s/e2e",
        "token = jwt.sign(userId,myKey); password = b64decode(row.s3key); secret: ${K8S_E2E_SIGNING_KEY}",
        "?access_token=TOKEN&state=af0ifj3ldkj9x {password:'abc',id:'1a2b3c4d'}",
        "['http://localhost:3000','ada@acme.org'] amqp://guest:guest@one,guest:guest@two",
        "postgres://app:%(password)s@db 'postgres://app:'+password+'@db' postgres://app:[password]@db",
    ] {
        assert_eq!(refusal(text), None, "{text}");
    }
}

#[test]
fn punctuation_within_a_password_does_not_hide_it() {
    for sign in "$&(),;'|[]".chars() {
        for text in [format!("DB_PASSWORD=k9{sign}Lm2&xQ7pZ4wR8"), format!("postgres://app:Xk9{sign}2mQ)7pLw4@db")] {
            assert!(refusal(&text).is_some(), "{text}");
        }
    }
}

#[test]
fn words_before_a_key_do_not_make_it_a_name() {
    assert!(refusal(&["token=prod-api-", "3f9a8b1c6d0e4f7a2b9c"].concat()).is_some());
}

#[test]
fn a_refusal_names_the_line_and_the_kind() {
    assert!(refusal("Authorization: Basic YXBwOmh1bnRlcjI=").unwrap().contains("a password in a header, so"));
    assert_eq!(
        refusal("Connect so:\n\npsql postgres://app:hunter2@db").unwrap(),
        "content has what looks like a password in a URL on line 3, so nothing was shared; take it out, or write a placeholder"
    );
}
