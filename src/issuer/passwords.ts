// Checks passwords. An unknown user and a wrong password take the same steps and get the same answer.

import { equalBytes } from "@noble/ciphers/utils.js";
import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import { LRUCache } from "lru-cache";
import { type Address, neighbourhood } from "../access/address.js";
import { type QualifiedName, subjectOf } from "../access/names.js";
import type { Settings } from "../settings/definitions.js";
import type { User, UserDirectory } from "../store/users.js";
import { randomBytes, utf8 } from "../support/bytes.js";
import { TaperError } from "../support/errors.js";
import { type Argon2id, DECOY_HASH, verifyPassword } from "../support/password-hash.js";
import { RateLimit } from "./rate-limit.js";

const REMEMBER_MS = 60_000;

export class PasswordChecker {
  readonly #users: UserDirectory;
  readonly #argon2id: Argon2id;
  readonly #elapsedMs: () => number;
  readonly #failuresByUser: RateLimit;
  readonly #failuresByAddress: RateLimit;
  readonly #keyedDigest = hmac.create(sha256, randomBytes(32));
  /** By credential id, so that any change to the user forgets the password. */
  readonly #verified = new LRUCache<string, { user: User; digest: Uint8Array; untilMs: number }>({
    max: 2000,
  });
  readonly #underWay = new Map<string, Promise<User | undefined>>();

  constructor(users: UserDirectory, argon2id: Argon2id, settings: Settings, elapsedMs: () => number) {
    this.#users = users;
    this.#argon2id = argon2id;
    this.#elapsedMs = elapsedMs;
    this.#failuresByUser = new RateLimit(
      settings.failedLoginsPerUser,
      "too many failed logins for this user",
      elapsedMs,
    );
    this.#failuresByAddress = new RateLimit(
      settings.failedLoginsPerAddress,
      "too many failed logins from this address",
      elapsedMs,
    );
  }

  async check(name: QualifiedName, password: string, source: Address | undefined): Promise<User> {
    const subject = subjectOf(name);
    const place = neighbourhood(source);
    const attempt = `${place} ${subject}`;
    this.#refuseThrottled(place, attempt);
    const digest = this.#keyedDigest
      .clone()
      .update(utf8(`${subject}:${password}`))
      .digest();
    // Read every time, so that a login just after a change on another instance gets the new credential id.
    const credentialId = await this.#users.credentialIdOf(name);
    this.#refuseThrottled(place, attempt);
    const known = this.#verified.get(credentialId ?? "");
    if (known && this.#elapsedMs() < known.untilMs && equalBytes(known.digest, digest)) return known.user;

    const key = `${attempt} ${credentialId} ${bytesToHex(digest)}`;
    let verdict = this.#underWay.get(key);
    if (!verdict) {
      verdict = this.#verify(name, password, place, attempt).finally(() => this.#underWay.delete(key));
      this.#underWay.set(key, verdict);
    }
    const user = await verdict;
    if (!user)
      throw new TaperError("bad_credentials", "wrong user name or password", { involved: { subject } });
    this.#verified.set(user.credentialId, { user, digest, untilMs: this.#elapsedMs() + REMEMBER_MS });
    return user;
  }

  /** The right password is refused too; otherwise the refusal would tell a guesser that it was wrong. */
  #refuseThrottled(place: string, attempt: string): void {
    this.#failuresByAddress.check(place);
    this.#failuresByUser.check(attempt);
  }

  /**
   * Counts as a failure until it succeeds, so that guesses sent in parallel cannot outrun the limit.
   * One that the full queue turns away counts too: it has been compared with the remembered password.
   */
  async #verify(
    name: QualifiedName,
    password: string,
    place: string,
    attempt: string,
  ): Promise<User | undefined> {
    this.#failuresByAddress.take(place);
    this.#failuresByUser.take(attempt);
    const user = await this.#users.find(name);
    if (!(await verifyPassword(this.#argon2id, password, user?.passwordHash ?? DECOY_HASH))) return undefined;
    this.#failuresByAddress.giveBack(place);
    this.#failuresByUser.giveBack(attempt);
    return user;
  }
}
