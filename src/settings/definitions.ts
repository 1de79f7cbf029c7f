// Every setting, once. Flags, environment variables, files and library options all derive from this table.

import { parseAudience } from "../access/audience.js";
import { invalid } from "../support/errors.js";
import { passwordSchema } from "../support/password-hash.js";
import { validate } from "../support/schema.js";
import { readExtraMethods } from "./extra-methods.js";
import { readIdentityProviders } from "./identity-providers.js";
import { readKey, readKeys, readPemKeys } from "./key-material.js";
import { readStaticRoles, readStaticUsers, readStaticWorkloads } from "./static-records.js";
import * as read from "./values.js";

export interface Definition<T> {
  readonly help: string;
  readonly read: read.Reader<T>;
  readonly fallback?: string;
}

function setting<T>(fallback: string, reader: read.Reader<T>, help: string): Definition<T> {
  return { help, read: reader, fallback };
}

function optional<T>(reader: read.Reader<T>, help: string): Definition<T | undefined> {
  return { help, read: reader };
}

function keyBits(raw: read.RawValue): number {
  const bits = read.integer(128, 4096)(raw);
  if (bits % 8 !== 0) throw invalid(`${bits} is not a multiple of 8`);
  return bits;
}

function password(raw: read.RawValue): string {
  return validate(passwordSchema, read.exactText(raw));
}

function logDestination(raw: read.RawValue): string {
  return read.text(raw).replace(/^(stdout|off)$/i, (word) => word.toLowerCase());
}

const count = read.integer(1, 1_000_000_000);
const quota = read.integer(1, Number.MAX_SAFE_INTEGER);

// biome-ignore format: one setting a line reads as a table
export const DEFINITIONS = {
  secretsDir: setting("secrets", read.text, "folder with a file for each setting"),
  generateSecrets: setting("true", read.flag, "create missing keys and the admin password"),
  host: setting("127.0.0.1", read.text, "address to listen on"),
  port: setting("8080", read.integer(0, 65_535), "port to listen on"),
  workers: setting("1", read.integer(1, 256), "number of serving processes"),
  tlsCert: optional(read.text, "certificate chain: PEM, or the path of a PEM file"),
  tlsKey: optional(read.text, "private key: PEM, or the path of a PEM file"),
  requestTimeout: setting("10s", read.seconds(0.1), "time that a client has to send its request"),
  issuer: optional(read.baseUrl, "public URL of this service"),
  trustedProxies: setting("", read.networks, "addresses or CIDRs that may speak for a client"),
  pathPrefix: setting("/", read.pathSegments, "prefix that the proxy checks strip before rules apply"),
  logRequests: setting("false", read.flag, "whether the proxy checks put each allowed request in the audit log"),
  allowPreflight: setting("false", read.flag, "whether the proxy checks let a CORS preflight pass"),
  ambiguousPaths: setting("refuse", read.oneOf("refuse", "every-reading"), "what becomes of a path that servers read differently"),
  extraMethods: setting("", readExtraMethods, "verbs for other methods, such as PROPFIND=read"),
  corsOrigins: setting("", read.origins, "origins of browser callers"),
  auditLog: setting("stdout", logDestination, "stdout, off, or the path of a file"),

  store: optional(read.text, "sqlite:<file>, postgres://..., or none"),
  storeFormat: optional(read.integer(2, 3), "format that the store is raised to at the start, which shuts out older versions"),
  users: optional(readStaticUsers, "JSON list of read-only users, for store=none"),
  workloads: optional(readStaticWorkloads, "JSON list of read-only workloads, for store=none"),
  identityProviders: optional(readIdentityProviders, "JSON list of the platforms whose identity tokens workloads log in with"),
  roles: optional(readStaticRoles, "JSON list of read-only roles, for store=none"),
  adminPassword: optional(password, "first password of system/admin"),
  minPasswordLength: setting("1", read.integer(1, 40), "fewest characters in a password that is being set"),
  revocationLag: setting("1s", read.seconds(0.02), "longest wait until other instances apply a revocation"),
  maxStaleness: setting("30s", read.seconds(0.05), "time without the store after which answers are 503"),

  secretKey: optional(readKey, "key for tokens"),
  previousSecretKeys: setting("", readKeys, "keys that open tokens but seal none"),
  secretKeyAlgorithm: setting("HmacSHA256", read.oneOf("HmacSHA256", "HmacSHA384", "HmacSHA512"), "hash that derives the content key"),
  secretPassword: optional(read.exactText, "password to derive the key from, if there is no secretKey"),
  secretPasswordToKeyAlgorithm: setting("PBKDF2WithHmacSHA256", read.oneOf("PBKDF2WithHmacSHA256", "PBKDF2WithHmacSHA384", "PBKDF2WithHmacSHA512"), "how that key is derived"),
  secretPasswordToKeyIterations: setting("65536", read.positiveOr(65_536, count), "iterations of that derivation"),
  secretPasswordToKeyLength: setting("256", read.positiveOr(256, keyBits), "bits that it derives"),
  secretPasswordSalt: setting("taper", read.exactText, "its salt"),
  storageKey: optional(readKey, "key that encrypts provider keys and the RSA key in the store"),

  defaultLifetime: setting("2h", read.lifetime, "lifetime of a token that asks for none"),
  maxLifetime: setting("365d", read.lifetime, "longest lifetime of any token"),
  apiTokenLifetime: setting("10m", read.lifetime, "lifetime of an X-Api-Token"),
  accessTokenExpiration: setting("3600", read.lifetime, "lifetime of a pair's access token"),
  refreshTokenExpiration: setting("2592000", read.lifetime, "lifetime of a refresh token"),
  refreshGrace: setting("0", read.seconds(0), "time in which a repeated refresh gets the same answer"),
  requireApiKey: setting("ALWAYS", read.oneOf("ALWAYS", "TOKENS", "REFRESH", "NO"), "where pairs need an API key"),
  requireApiKeyForAdmin: setting("false", read.flag, "whether /tokens and /system/purge need an API key"),
  requireApiKeyWithPassword: setting("false", read.flag, "whether a password counts only beside an API key"),
  childrenMayManage: setting("true", read.flag, "whether a re-issued token may manage users, keys and tokens"),
  confineManagers: optional(read.oneOf("off", "passwords", "rights"), "how far a manager that is tied to addresses ties users to them"),
  signedAudiences: setting("", (raw) => read.list(raw).map(parseAudience), "audiences whose tokens are signed JWTs"),
  signedTokenLifetime: setting("10m", read.lifetime, "longest lifetime of a signed token"),
  signedTokenAlgorithm: setting("ES256", read.oneOf("ES256", "RS256"), "how signed tokens are signed"),
  signedTokenKeys: optional(readPemKeys, "RSA private keys in PEM, for RS256; the first signs"),
  serviceTokenLifetime: setting("60s", read.lifetime, "lifetime of a service token that asks for none"),
  serviceTokenIssuer: optional(read.text, "iss of a service token that is a JWT, in place of issuer"),
  serviceTokenUsageLimit: setting("5", count, "uses of a use-limited service token that asks for none"),
  maxPageSize: setting("1000", read.integer(1, 100_000), "largest page of a service-token query"),

  failedLoginsPerUser: setting("10", count, "failed logins a minute for one user from one address"),
  failedLoginsPerAddress: setting("100", count, "failed logins a minute from one address"),
  revocationsPerUser: setting("600", count, "revocations a minute by one user"),
  storedTokensPerUser: setting("600", count, "pairs, use-limited and self-service tokens a minute for one user"),

  recordsPerOrganization: setting("1000000", quota, "users, roles, keys and workloads that one organisation may have"),
  bytesPerOrganization: setting("1000000000", quota, "bytes in the rules and other fields of those records"),
  deletionsPerOrganization: setting("1000000", quota, "deleted users, keys and workloads after which it can create no more"),
  tokensPerOrganization: setting("5000000", quota, "pairs, use-limited and service tokens that it may have"),
} as const;

export type SettingName = keyof typeof DEFINITIONS;

/** Durations are in seconds. */
export type Settings = { readonly [Name in SettingName]: ReturnType<(typeof DEFINITIONS)[Name]["read"]> };

export const SETTING_NAMES = Object.keys(DEFINITIONS) as SettingName[];
