import { existsSync } from "node:fs";
import { bytesToHex } from "@noble/hashes/utils.js";
import { KEY_BYTES } from "../../settings/key-material.js";
import { randomBytes } from "../../support/bytes.js";
import { invalid } from "../../support/errors.js";
import { secretOf } from "../../token/key-ring.js";
import type { Configuration } from "./configuration.js";
import { replaceSecretFile } from "./files.js";

export function newKeyText(): string {
  return bytesToHex(randomBytes(KEY_BYTES));
}

/** Puts `next` in secretKey. The old keys go on opening tokens unless `dropOld`. */
export async function rotateKey(
  configuration: Configuration,
  next: Uint8Array,
  dropOld: boolean,
): Promise<void> {
  const hidden = (["secretKey", "previousSecretKeys"] as const).find((name) =>
    configuration.isOverridden(name),
  );
  if (hidden)
    throw invalid(`${hidden} comes from a flag or the environment, so rotating its file would do nothing`);
  const settings = configuration.load();
  const current = await secretOf(settings);
  if (!current) throw invalid(`there is no key to rotate in ${configuration.secretsDir}`);

  const nextText = bytesToHex(next);
  const old = new Set(dropOld ? [] : [current, ...settings.previousSecretKeys].map((key) => bytesToHex(key)));
  old.delete(nextText);
  if (!dropOld && current.length < KEY_BYTES)
    throw invalid("the old key is too short to be kept; rotate with --now");
  const model = [configuration.fileOf("secretKey"), configuration.fileOf("secretPassword")].find(existsSync);
  // In this order, a crash between the two writes loses no key.
  replaceSecretFile(
    configuration.fileOf("previousSecretKeys"),
    [...old].map((key) => `${key}\n`).join(""),
    model,
  );
  replaceSecretFile(configuration.fileOf("secretKey"), `${nextText}\n`, model);
}
