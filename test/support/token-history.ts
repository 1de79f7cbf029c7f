// Things that issue or end tokens, done to a real server, and what that server then says of each token.

import { SignJWT } from "jose";
import { asAdmin, basic, bearer, MANAGEMENT, ok, PASSWORD } from "./api.js";
import { newSigningKey } from "./identity-provider.js";
import { openToken } from "./jwe.js";

const key = newSigningKey("ec", { namedCurve: "P-256" });
const provider = (name) => ({
  name,
  issuer: `https://${name}.example`,
  audience: "taper",
  jwks: { keys: [key.published] },
});
const people = { organization: "acme", roles: { eng: ["dev"], ops: ["dev", "ops"] } };

export const HISTORY_SETTINGS = {
  identityProviders: JSON.stringify([provider("ci"), { ...provider("corp"), people }]),
  requireApiKey: "NO",
  serviceTokenLifetime: "1h",
  failedLoginsPerUser: 100_000,
  failedLoginsPerAddress: 100_000,
  revocationsPerUser: 100_000,
};

const ADMIN_KEY = "/apikeys/system/test";
const READ = { allow: "read:acme" };

export class TokenHistory {
  /** Each token that was handed out: its `id`, `kind`, `subject` and `text`, and the `key` that it is bound to. */
  tokens = [];
  keys = {};
  #changes = 0;

  constructor(taper) {
    this.taper = taper;
  }

  async begin() {
    // A key needs no slow hash, and outlives every revocation.
    const { key } = await ok(this.taper.put(ADMIN_KEY, asAdmin, { accessRule: { allow: "all:*" } }), 201);
    this.admin = { "x-api-key": key };
    for (const role of ["dev", "ops"]) await this.changeRole(role);
    for (const user of ["acme/ada", "acme/Bob", "beta/ada"]) await this.createUser(user);
    for (const name of ["acme/web", "acme/cron"]) await this.createKey(name);
    await this.putWorkload();
    const accessRule = { allow: "all:*" };
    this.manager = { "x-api-key": (await this.#send("PUT", "/apikeys/acme/manager", { accessRule })).key };
  }

  /** A step may be refused, as when its token has ended. Any other failure is the test's own. */
  async #send(method, path, body, headers = this.admin) {
    const answer = await this.taper.send(method, path, headers, body);
    if (![200, 201, 204, 401, 404].includes(answer.status))
      throw new Error(`${method} ${path}: ${answer.text}`);
    return answer.status < 300 ? (answer.body ?? {}) : undefined;
  }

  /** Each is another rule than the one before. */
  #newRule = () => ({ allow: [READ.allow, `write:acme/${++this.#changes}`] });

  #keyHeader = (name) => name && { "x-api-key": this.keys[name] };

  async #obtain(path, headers, body, key) {
    const answer = await this.taper.post(path, { ...headers, ...this.#keyHeader(key) }, body);
    if (answer.status !== 401) await ok(answer);
    const texts = [answer.headers.get("x-api-token"), answer.body.token, answer.body.refreshToken];
    for (const text of texts.filter(Boolean)) {
      const { jti, sub, kind = "access", pair } = (await openToken(text)).claims;
      this.tokens.push({ id: jti, subject: sub, kind, pair, text, key });
    }
  }

  #identity(at, claims) {
    const iat = Math.floor(this.taper.now() / 1000);
    return new SignJWT({
      iss: `https://${at}.example`,
      aud: "taper",
      sub: "eve",
      iat,
      exp: iat + 600,
      ...claims,
    })
      .setProtectedHeader({ alg: "ES256" })
      .sign(key.privateKey);
  }

  logIn = (user, body, key) => this.#obtain("/login", basic(user), body, key);
  logInByKey = (key) => this.#obtain("/login", {}, {}, key);
  reissue = (token, body, key) => this.#obtain("/login", bearer(token.text), body, token.key ?? key);
  refresh = (token, key) => this.#obtain("/refresh", {}, { refreshToken: token.text }, token.key ?? key);

  async logInAsWorkload() {
    const identityToken = await this.#identity("ci", { team: "red" });
    const answer = await this.taper.post("/workloads/acme/deploy/login", {}, { identityToken });
    if (answer.status !== 200) return;
    const { jti, sub } = (await openToken(answer.body.token)).claims;
    this.tokens.push({ id: jti, subject: sub, kind: "access", text: answer.body.token });
  }

  async signIn(group) {
    const identityToken = await this.#identity("corp", {
      email: "eve@acme.example",
      email_verified: true,
      groups: [group],
    });
    await this.#obtain("/signin/corp", {}, { identityToken });
  }

  /** For the consumer acme/Bob. */
  async generateServiceToken() {
    const list = [
      { tokenVariant: "TIME_LIMITED_TOKEN_AUTH", consumer: "Bob", provider: "Shop", target: "orders" },
    ];
    const { entries } = await this.#send(
      "POST",
      `${MANAGEMENT}/generate?unbound=true`,
      { list },
      this.manager,
    );
    this.tokens.push({ id: entries[0].tokenReference, subject: "acme/key:manager", kind: "service" });
  }

  async createUser(user) {
    if (await this.#send("GET", `/users/${user}`)) return;
    const roles = user === "acme/ada" ? ["dev"] : [];
    await this.#send("PUT", `/users/${user}`, { password: PASSWORD, roles });
  }

  async #update(path, change) {
    const record = await this.#send("GET", path);
    if (record) await this.#send("PUT", path, { ...change(record), resourceVersion: record.resourceVersion });
  }

  changeUser = (user) => this.#update(`/users/${user}`, () => ({ groups: ["a", `g${++this.#changes}`] }));
  reorderGroups = (user) =>
    this.#update(`/users/${user}`, ({ groups }) => ({ groups: groups?.toReversed() }));
  changeOwnPassword = (user) => this.#send("POST", "/password", { newPassword: PASSWORD }, basic(user));
  deleteUser = (user) => this.#send("DELETE", `/users/${user}`);

  changeRole(role) {
    this.roles = { ...this.roles, [role]: this.#newRule() };
    return this.commentOnRole(role);
  }

  narrowRole(role) {
    this.roles[role] = READ;
    return this.commentOnRole(role);
  }

  commentOnRole = (role) =>
    this.#send("PUT", `/roles/acme/${role}`, { accessRule: this.roles[role], comment: `${++this.#changes}` });

  /** Under a name that is free, since a token's key is looked up by its name. */
  async createKey(name) {
    if (await this.#send("GET", `/apikeys/${name}`)) return;
    this.keys[name] = (await this.#send("PUT", `/apikeys/${name}`, { accessRule: READ })).key;
  }

  changeKeyRule = (name) => this.#update(`/apikeys/${name}`, () => ({ accessRule: this.#newRule() }));
  changeKeyBindings = (name) =>
    this.#update(`/apikeys/${name}`, () => ({ expiresIn: `${100 + ++this.#changes}d` }));
  commentOnKey = (name) => this.#update(`/apikeys/${name}`, () => ({ comment: `${++this.#changes}` }));
  deleteKey = (name) => this.#send("DELETE", `/apikeys/${name}`);

  async rotateKey(name) {
    this.keys[name] = (await this.#send("POST", `/apikeys/${name}/rotate`, {}))?.key ?? this.keys[name];
  }

  putWorkload = () =>
    this.#send("PUT", "/workloads/acme/deploy", {
      provider: "ci",
      claims: { team: "red" },
      accessRule: this.#newRule(),
    });
  deleteWorkload = () => this.#send("DELETE", "/workloads/acme/deploy");

  revoke = ({ id, kind, text }) =>
    kind === "service"
      ? this.#send("DELETE", `${MANAGEMENT}/revoke?tokenReferences=${id}`, undefined, this.manager)
      : this.#send("POST", "/revoke", { token: text });
  revokeById = ({ id, subject }, under = subject) => this.#send("POST", "/revoke", { subject: under, id });
  revokePair = ({ subject, pair }) => this.#send("DELETE", `/tokens/${subject}/${pair}`);
  revokeUser = (user) => this.#send("DELETE", `/tokens/${user}`);
  revokeOrganization = (organization) => this.#send("POST", "/revoke", { organization });
  revokeEverything = () => this.#send("POST", "/revoke", { everything: true });
  purge = () => this.#send("POST", "/system/purge", { mode: "all" });

  /** By id, whether the server accepts each token. Asking about a refresh token spends it, so those are left out. */
  async accepted() {
    const { entries } = await this.#send("POST", `${MANAGEMENT}/query`, {}, this.manager);
    const verdicts = Object.fromEntries(
      entries.map((entry) => [entry.tokenReference, entry.status === "OK"]),
    );
    for (const { id, kind, text, key } of this.tokens) {
      if (kind === "service" || kind === "refresh") continue;
      const headers = kind === "api" ? { "x-api-token": text } : { ...bearer(text), ...this.#keyHeader(key) };
      verdicts[id] = (await this.taper.status(headers)) === 200;
    }
    return verdicts;
  }

  /** Newest first, since a spent one ends its pair. This ends the history. */
  async acceptedRefreshTokens() {
    const verdicts = {};
    for (const { id, text, key } of this.tokens.filter(({ kind }) => kind === "refresh").reverse())
      verdicts[id] = Boolean(
        await this.#send("POST", "/refresh", { refreshToken: text }, { ...this.#keyHeader(key) }),
      );
    return verdicts;
  }
}
