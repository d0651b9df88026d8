import { type ArgumentMetadata, Injectable, type Type, ValidationPipe } from '@nestjs/common';
import { getMetadataStorage, validate, validateSync, type ValidationError } from 'class-validator';
import { isJsonObject, type JsonObject } from '../wire/json-text.js';
import { isName } from '../wire/text.js';
import { outlineOf, unknownFields } from './dto-fields.js';
import { type FieldError, Problem } from './problem.js';

/** The stock decorators' messages, in the API's own words. */
const WORDING: [stock: string, ours: string][] = [
  ['a boolean value', 'true or false'],
  ['a string', 'text'],
  ['one of the following values:', 'one of'],
];

/** Values are never echoed, as they may be secret. */
function toFieldErrors(errors: ValidationError[], prefix = ''): FieldError[] {
  return errors.flatMap(({ property, value, constraints, children = [] }) => {
    if (!constraints) return toFieldErrors(children, `${prefix}${property}.`);
    const stock = (constraints.isObject ?? Object.values(constraints)[0] ?? '').replace(`${property} must`, 'must');
    const message = WORDING.reduce(
      (text, [theirs, ours]) => text.replace(`must be ${theirs}`, `must be ${ours}`),
      stock,
    );
    return [{ field: prefix + property, message: value === undefined ? `is required and ${message}` : message }];
  });
}

/** Everything that is wrong with `input` as an instance of `dto`, for input that does not come through the pipe. */
export function fieldErrors(dto: Type<object>, input: JsonObject, prefix: string): FieldError[] {
  const invalid = validateSync(Object.assign(new dto(), outlineOf(dto, input)), { forbidUnknownValues: false });
  return [...toFieldErrors(invalid, prefix), ...unknownFields(dto, input, prefix)];
}

/** For a route that reads its own body. */
export function requireValid<Dto extends object>(dto: Type<Dto>, body: unknown): Dto {
  const errors = isJsonObject(body)
    ? fieldErrors(dto, body, '')
    : [{ field: 'body', message: 'must be a JSON object' }];
  if (errors.length > 0) throw Problem.invalid(...errors);
  return body as Dto;
}

const CLASS_VALIDATOR = { validate, getMetadataStorage };

/** What TypeScript records for a parameter that has no DTO class, as a plugin's may not. */
const PLAIN_TYPES: unknown[] = [Object, Array, String, Number, Boolean];

/** Nest's pipe, with errors as problem documents that also name unknown fields, and with payloads left as they are. */
@Injectable()
export class RequestValidationPipe extends ValidationPipe {
  constructor() {
    super({
      // Left to itself, Nest would load the whole package. See scripts/bundle-server.js.
      validatorPackage: CLASS_VALIDATOR,
      transform: true,
      validationError: { value: true },
      exceptionFactory: (errors) => Problem.invalid(...toFieldErrors(errors)),
    });
  }

  override async transform(value: unknown, metadata: ArgumentMetadata): Promise<unknown> {
    const { type, data, metatype } = metadata;
    if (type === 'param' && data !== undefined && !isName(value))
      throw Problem.invalid({ field: data ?? 'path', message: 'must be text of 1 to 256 characters on one line' });
    if ((type !== 'body' && type !== 'query') || !metatype) return value;
    if (PLAIN_TYPES.includes(metatype)) return this.transformPrimitive(value, metadata);
    if (!isJsonObject(value)) throw Problem.invalid({ field: 'body', message: 'must be a JSON object' });
    const dto = metatype as Type<object>;
    // An empty query parameter counts as absent.
    const input =
      type === 'query' ? Object.fromEntries(Object.entries(value).filter(([, text]) => text !== '')) : value;
    const unknown = unknownFields(dto, input);
    const checked = (await super.transform(outlineOf(dto, input), metadata).catch((error: unknown) => {
      throw error instanceof Problem ? Problem.invalid(...(error.extra.errors ?? []), ...unknown) : error;
    })) as object;
    if (unknown.length > 0) throw Problem.invalid(...unknown);
    return type === 'body' ? Object.assign(checked, input) : checked;
  }
}
