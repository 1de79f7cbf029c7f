// The names and values of Eclipse Arrowhead 5's authorization tokens.

export const TYPE_BY_VARIANT = {
  TIME_LIMITED_TOKEN_AUTH: "TIME_LIMITED_TOKEN",
  USAGE_LIMITED_TOKEN_AUTH: "USAGE_LIMITED_TOKEN",
  BASE64_SELF_CONTAINED_TOKEN_AUTH: "SELF_CONTAINED_TOKEN",
  RSA_SHA256_JSON_WEB_TOKEN_AUTH: "SELF_CONTAINED_TOKEN",
  RSA_SHA512_JSON_WEB_TOKEN_AUTH: "SELF_CONTAINED_TOKEN",
} as const;

type Variant = keyof typeof TYPE_BY_VARIANT;

export const VARIANTS = Object.keys(TYPE_BY_VARIANT) as Variant[];
export const TOKEN_TYPES = [...new Set(Object.values(TYPE_BY_VARIANT))];
export const TARGET_TYPES = ["SERVICE_DEF", "EVENT_TYPE"] as const;
export const ALGORITHMS = ["A256GCM", "AES/ECB/PKCS5Padding", "AES/CBC/PKCS5Padding"] as const;
export const LOCAL_CLOUD = "LOCAL";

/** A request for one token. */
export interface ServiceTokenRequest {
  readonly tokenVariant: Variant;
  readonly targetType: (typeof TARGET_TYPES)[number];
  readonly consumerCloud: string;
  readonly consumer: string;
  readonly provider: string;
  readonly target: string;
  readonly scope?: string | undefined;
  readonly expiresAt?: number | undefined;
  readonly usageLimit?: number | undefined;
}
