// While a provider has a key, its self-contained tokens come encrypted with it.

import { cbc, ecb } from "@noble/ciphers/aes.js";
import { CompactEncrypt } from "jose";
import { subjectOf } from "../../access/names.js";
import type { ProviderKeyTable } from "../../store/arrowhead/provider-keys.js";
import { fromBase64, randomBytes, toBase64, utf8 } from "../../support/bytes.js";
import { invalid } from "../../support/errors.js";
import { mapInSlices } from "../../support/scheduler.js";
import { field, sentence } from "../../support/sentence.js";
import { by } from "../audit.js";
import type { Caller } from "../authentication/caller.js";
import { organizationOf } from "../authorization/authorize.js";
import { storeForRecords } from "../authorization/quotas.js";
import { type Issuer, nowOf, requireStore } from "../issuer.js";
import { vaultOf } from "./vault.js";
import type { ALGORITHMS } from "./vocabulary.js";

interface ProviderKeyRequest {
  readonly systemName: string;
  readonly key: string;
  readonly algorithm: (typeof ALGORITHMS)[number];
}

interface ProviderKey extends ProviderKeyRequest {
  /** Base64 for CBC, else empty. Arrowhead's providers expect one IV for the life of the key. */
  readonly iv: string;
  readonly createdAt: number;
}

function tableOf(issuer: Issuer): ProviderKeyTable {
  return requireStore(issuer, "a provider key").providerKeys;
}

function providerOf(caller: Caller, name: string): string {
  return subjectOf({ organization: organizationOf(caller), name });
}

export function checkKeyLength<Request extends Omit<ProviderKeyRequest, "systemName">>(
  request: Request,
): Request {
  const { length } = utf8(request.key);
  const lengths = request.algorithm === "A256GCM" ? [32] : [16, 24, 32];
  if (lengths.includes(length)) return request;
  throw invalid(`key has ${length} bytes as UTF-8, and ${request.algorithm} needs ${lengths.join(" or ")}`);
}

export async function addProviderKeys(
  issuer: Issuer,
  caller: Caller,
  requests: readonly ProviderKeyRequest[],
): Promise<ProviderKey[]> {
  const [table, vault, createdAt] = [tableOf(issuer), vaultOf(issuer), nowOf(issuer)];
  const seen = new Set<string>();
  for (const [index, { systemName }] of requests.entries()) {
    if (seen.has(systemName))
      throw invalid(
        sentence`${field("list.systemName", `list[${index}].systemName`)}: ${systemName} is given twice`,
      );
    seen.add(systemName);
  }

  const keys = await mapInSlices(requests, (request) => {
    const iv = request.algorithm === "AES/CBC/PKCS5Padding" ? toBase64(randomBytes(16)) : "";
    return { ...request, iv, createdAt };
  });
  const rows = await mapInSlices(keys, async (key) => {
    const provider = providerOf(caller, key.systemName);
    return { provider, sealed: await vault.seal(provider, key), createdAt };
  });
  // Replacing a key that has leaked is a remedy, and adds no record.
  const added = rows.length - (await table.findMany(rows.map(({ provider }) => provider))).length;
  await (added > 0 ? storeForRecords(issuer, organizationOf(caller), added).providerKeys : table).put(rows);
  for (const { provider } of rows) {
    issuer.observer.audit({
      event: "changed",
      what: "provider_key_added",
      ...by(caller),
      target: provider,
      ended: false,
    });
  }
  return keys;
}

/** Gives how many there were. */
export async function removeProviderKeys(
  issuer: Issuer,
  caller: Caller,
  names: readonly string[],
): Promise<number> {
  const removed = await tableOf(issuer).remove(names.map((name) => providerOf(caller, name)));
  for (const target of removed) {
    issuer.observer.audit({
      event: "changed",
      what: "provider_key_removed",
      ...by(caller),
      target,
      ended: false,
    });
  }
  return removed.length;
}

/** By system name. */
export async function findProviderKeys(
  issuer: Issuer,
  caller: Caller,
  names: readonly string[],
): Promise<Map<string, ProviderKey>> {
  if (names.length === 0) return new Map();
  const rows = await tableOf(issuer).findMany([...new Set(names)].map((name) => providerOf(caller, name)));
  if (rows.length === 0) return new Map();
  const vault = vaultOf(issuer);
  const keys = await mapInSlices(rows, ({ provider, sealed }) => vault.open<ProviderKey>(provider, sealed));
  return new Map(keys.map((key) => [key.systemName, key]));
}

export async function encryptFor({ key, algorithm, iv }: ProviderKey, token: string): Promise<string> {
  const [secret, plaintext] = [utf8(key), utf8(token)];
  switch (algorithm) {
    case "A256GCM":
      return new CompactEncrypt(plaintext).setProtectedHeader({ alg: "dir", enc: "A256GCM" }).encrypt(secret);
    case "AES/CBC/PKCS5Padding":
      return toBase64(cbc(secret, fromBase64(iv) ?? new Uint8Array()).encrypt(plaintext));
    case "AES/ECB/PKCS5Padding":
      return toBase64(ecb(secret).encrypt(plaintext));
  }
}
