// What Taper's answers must hold. A captive portal or the wrong service says 200 too. Extra fields are welcome.

import type { Expectation, LoginOptions } from "./types.js";

function isText(value: unknown): boolean {
  return typeof value === "string" && value !== "";
}

export function fitsHeader(value: unknown): boolean {
  return typeof value === "string" && /^[!-~]+$/.test(value);
}

function isRule(value: unknown): boolean {
  const { allow, deny } = Object(value);
  return [allow, deny].every((list) => Array.isArray(list) && list.every(isText));
}

function liesWithin(audience: unknown, asked: string | string[]): boolean {
  const names = [asked].flat().map((name) => name.trim());
  return Array.isArray(audience) && audience.length > 0 && audience.every((name) => names.includes(name));
}

export const noContent: Expectation = (_, status) => status === 204;

/** Expects a token that has the restrictions which were asked for, in case the server ignored one. */
export function issuedAsAsked(asked: LoginOptions): Expectation {
  return (body) => {
    const { token, accessRule, expiresAtTime, refreshToken, usageLimit, manage, audience } = Object(body);
    return (
      fitsHeader(token) &&
      isRule(accessRule) &&
      isText(expiresAtTime) &&
      (refreshToken === undefined ? !asked.refresh : fitsHeader(refreshToken)) &&
      (!asked.usageLimit || usageLimit <= asked.usageLimit) &&
      (asked.manage !== false || manage === false) &&
      (!asked.audience || liesWithin(audience, asked.audience))
    );
  };
}

export const isWhoami: Expectation = (body) => {
  const { subject, accessRule } = Object(body);
  return isText(subject) && isRule(accessRule);
};

export const isVerdict: Expectation = (body) => {
  const { allowed, subject, reason } = Object(body);
  return typeof allowed === "boolean" && isText(subject) && isText(reason);
};
