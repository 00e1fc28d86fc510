use proptest::prelude::*;

use super::*;

fn refusal(text: &str) -> Option<String> {
    SecretPolicy::Refuse.check("content", text).err().map(|error| error.message)
}

/// Generates credentials in well-known formats. None is written out, so that no scanner of repositories reports this
/// file.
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

/// The titles and contents of the real notes, if they lie beside the checkout. CI must have them.
pub fn real_notes() -> Vec<String> {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/data/lessons/til.jsonl");
    let lines = std::fs::read_to_string(path).unwrap_or_default();
    assert!(!lines.is_empty() || std::env::var("CI").as_deref() != Ok("true"), "{path} is missing");
    let notes = lines.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    notes.flat_map(|note| ["title", "content"].map(|field| note[field].as_str().unwrap().to_owned())).collect()
}

/// Contexts in which only the surroundings show that a value is a password. `§` stands for the value.
const PASSWORD_CONTEXTS: &[&str] = &[
    "curl -sS -u deploy:§ https://ci.test/job",
    "curl -X POST https://ci.test/job \\\n  -H 'Accept: a; b' \\\n  --user 'deploy:§'",
    "curl -su deploy:§ ci.test",
    "wget --user=deploy --http-password=§ ci.test",
    "http -a deploy:§ ci.test",
    "mysqldump -h db -uroot -p§ shop",
    "/usr/bin/mysql -p'§'",
    "PGPASSWORD=§ psql -h db",
    "psql \"host=db user=app password=§ dbname=shop\"",
    "db.test:5432:shop:app:§",
    "redis-cli -h cache -a § ping",
    "requirepass §",
    "sshpass -p § ssh -p 2222 ops@gate",
    "`podman login -p § -u ci registry.test`",
    "echo § | docker login -u ci --password-stdin",
    "mongosh -u app -p §",
    "sqlcmd -S db -U sa -P §",
    "ldapsearch -D cn=admin -w §",
    "smbclient //nas/docs -U ada%§",
    "sqlplus app/§@orcl",
    "htpasswd -b users ada §",
    "keytool -list -storepass §",
    "openssl rsa -passin pass:§",
    "tool sync --db-password §",
    "machine ftp.test\n  login ada\n  password §",
    "CREATE USER app IDENTIFIED BY '§';",
    "alter user app identified with mysql_native_password by '§';",
    "create role app with login password '§';",
    "requests.get(url, auth=(\"bob\", \"§\"))",
    "HTTPBasicAuth('bob', '§')",
    "client.get(url).basic_auth(\"bob\", Some(\"§\"))",
    "smtp.login(\n    user,\n    \"§\",\n)",
    "{\"auth\": [\"bob\", \"§\"]}",
    "Log in as admin / § on staging",
    "Sign in to the dashboard as `ada@acme.test` / `§`.",
    "Credentials: root/§",
    "The password is §.",
    "the password for the staging database is now `§`",
    "We changed the admin password to §, so update the job.",
    "The root password was reset to §",
    "Log in as ada with password § and wait.",
    "Use § as the admin password.",
    "Password (staging): §",
    "数据库密码是§，不要改",
    "**Password:** §",
    "- **Password**: `§`",
    "| Password | § |",
    "| Host | Password | Notes |\n|---|---|---|\n| db | `§` | primary |",
    "user,password\nada,§",
    "<password>§</password>",
    "<add key=\"DbPassword\" value=\"§\"/>",
    "<key>Password</key>\n<string>§</string>",
    "{\\\"password\\\": \\\"§\\\"}",
    "- name: DB_PASSWORD\n  value: §",
    "define('DB_PASSWORD', '§');",
    "os.environ[\"DB_PASS\"] = \"§\"",
    "DB_PASSWORD_PROD=§",
    "Server=db;Pwd=§;Timeout=5",
    "\u{1b}[01;31m\u{1b}[KDB_PASSWORD\u{1b}[m\u{1b}[K=§",
    "\\u001b[1mpassword\\u001b[0m: \\u001b[32m§\\u001b[0m",
    "\\033[31mDB_PASSWORD\\e[0m=§",
    "^[[31mDB_PASSWORD^[[m=§",
    "[01;31mDB_PASSWORD[0m=§",
];

/// Contexts of a token, which counts only if it is long and random.
const TOKEN_CONTEXTS: &[&str] = &[
    "tool deploy --token §",
    "tool deploy --api-key '§'",
    "The API key for the billing service is §.",
    "curl -H 'Authorization: Token §' ci.test",
    "aws configure set aws_secret_access_key §",
    "**Client secret**: §",
    "The staging login is ada:§",
    "password: |\n  §",
    "Password:\n```\n§\n```",
];

fn context() -> impl Strategy<Value = &'static str> {
    proptest::sample::select([PASSWORD_CONTEXTS, TOKEN_CONTEXTS].concat())
}

proptest! {
    #![proptest_config(crate::testing::seeded(512))]

    #[test]
    fn a_credential_is_found_among_any_words_and_never_echoed(
        before in "(\\PC{0,20}[ \n`\"=(]|密钥是|)", secret in credential(), after in "([ \n`\".,]\\PC{0,20}|)",
    ) {
        let message = refusal(&[before.as_str(), &secret, &after].concat());
        prop_assert!(message.is_some_and(|message| message.starts_with("content has") && !message.contains(&secret[secret.len() - 12..])));
    }

    #[test]
    fn an_invisible_character_hides_no_credential(secret in credential(), at in 1..16_usize) {
        let hidden = [&secret[..at], "\u{200b}", &secret[at..]].concat();
        prop_assert!(refusal(&hidden).is_some());
    }

    #[test]
    fn a_random_password_is_found_in_every_place(context in context(), secret in "[A-Za-z0-9]{20}") {
        prop_assert!(refusal(&context.replace('§', &secret)).is_some());
    }

    #[test]
    fn what_is_redacted_has_no_finding_and_no_part_of_the_secret(
        (text, secret) in prop_oneof![
            (context(), "[A-Za-z0-9]{20,300}").prop_map(|(context, secret)| (format!("{}\nrejected {secret}", context.replace('§', &secret)), secret)),
            credential().prop_map(|text| {
                let key = text.trim_end_matches("@db.internal/x");
                (text.clone(), key[key.len() - 12..].to_owned())
            }),
        ],
    ) {
        let redacted = redact(&format!("why does\n{text}\nfail with ECONNRESET"));
        prop_assert_eq!(refusal(&redacted), None);
        prop_assert!(redacted.starts_with("why does") && redacted.ends_with("fail with ECONNRESET"), "{}", redacted);
        let mut parts = secret.as_bytes().windows(8).map(|part| str::from_utf8(part).unwrap());
        prop_assert!(!parts.any(|part| redacted.contains(part)), "{}", redacted);
    }

    #[test]
    fn any_text_can_be_redacted(text in "(password|curl -u|mysql -p|token| is |echo |\\PC|[ -/:-@\n\u{1b}\\[\\\\|]|[A-Za-z0-9]{16}){0,24}") {
        prop_assert_eq!(refusal(&redact(&text)), None);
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

#[test]
fn a_password_that_a_person_chose_is_found() {
    let password = ["Wombat", "2031!"].concat();
    let missed: Vec<_> =
        PASSWORD_CONTEXTS.iter().filter(|context| refusal(&context.replace('§', &password)).is_none()).collect();
    assert_eq!(missed, Vec::<&&str>::new());
}

#[test]
fn a_placeholder_passes_in_every_place() {
    let placeholders = [
        "$DB_PASSWORD",
        "${PASS}",
        "<password>",
        "{{ vault_pw }}",
        "********",
        "xxxxxxxx",
        "changeme",
        "YOUR_PASSWORD",
        "…",
        "%PASS%",
        "mypassword",
    ];
    for context in [PASSWORD_CONTEXTS, TOKEN_CONTEXTS].concat() {
        for placeholder in placeholders {
            let text = context.replace('§', placeholder);
            assert_eq!(refusal(&text), None, "{text}");
        }
    }
}

#[test]
fn lookalikes_pass() {
    let texts = [
        "docker run -u 1000:1000 -p 8080:80 --name mysql -p3306:3306 mysql",
        "curl -s ci.test && docker run -u nobody:nogroup app",
        "mysql -u app -p inventory2024 asks for the password",
        "Run mysql -u app, then mkdir -p build2024 and find -print0",
        "sshpass -e ssh -p 220022 gate",
        "docker login -p warns that it is insecure; the --password option does too, so use --password-stdin",
        "tool --password-file /run/keys/db2 --token-ttl 3600s",
        "The password is required, and the password is base64-encoded. The password is hashed with Argon2id.",
        "password: argon2id, password_encryption = scram-sha-256, password varchar(255), password: Uint8Array",
        "The password for the replica is in 1Password. The token is ERC20Burnable.",
        "The token bug was fixed in 3f9a8b1c6d0e4f7a2b9c5d8e1f0a3b6c7d4e9f21",
        "Refresh the token\n3f9a8b1c6d0e4f7a2b9c5d8e1f0a3b6c7d4e9f21 Merge",
        "The cache key is 9fKx2LmQ7pZ4wR8bT1vN",
        "const token = await getAccessTokenSilently(); secret: kubernetesTLSSecretName",
        "Rows are identified by UUIDv4Value.",
        "| Field | Password |\n|---|---|\n| Required | yes |",
        "login(user, password2) and auth=(\"bob\", os.environ[\"PW\"]) and authenticate('github', 'read:user')",
        "Sign in with Google / Microsoft365, or log in as admin / editor.",
        "The login form is in src/Login2Form, and auth lives at https://acme.test/9fKx2LmQ7pZ4wR8bT1vN",
        "Login broke in main / 3f9a8b1c6d0e4f7a2b9c5d8e1f0a3b6c7d4e9f21",
        "proxy_pass http://app2:8080; all tests pass: 1204ms",
    ];
    let refused: Vec<_> = texts.iter().filter(|text| refusal(text).is_some()).collect();
    assert_eq!(refused, Vec::<&&str>::new());
}

#[test]
fn no_real_note_is_refused_or_redacted() {
    for note in real_notes() {
        assert_eq!(redact(&note), note);
    }
}

#[test]
fn redacting_leaves_the_rest_of_a_query() {
    assert_eq!(redact("\u{1b}[31mEADDRINUSE\u{1b}[0m in [main], and \\e[1m"), "EADDRINUSE in [main], and \\e[1m");
    assert_eq!(redact("psql postgres://app:hunter2@db times out"), "psql postgres://app:…@db times out");
    let key = [
        "-----BEGIN PRIVATE KEY-----\n",
        &"k9Lm2xQ7pZ4wR8bT".repeat(4),
        "\nAb==\n-----END PRIVATE KEY----- is refused",
    ];
    assert_eq!(redact(&key.concat()), "-----BEGIN PRIVATE KEY-----…-----END PRIVATE KEY----- is refused");
}
