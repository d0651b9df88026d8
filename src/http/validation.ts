import { type ArgumentMetadata, Injectable, type PipeTransform, type Type } from '@nestjs/common';
import { Validator } from 'class-validator/cjs/validation/Validator.js';
import { isJsonObject, type JsonObject } from '../wire/json-text.js';
import { isName, printable } from '../wire/text.js';
import { rulesOf } from './fields.js';
import { type FieldError, Problem } from './problem.js';

const MAX_REPORTED = 20;

/** Everything that is wrong with `input` as an instance of `dto`. Values are never echoed, as they may be secret. */
export function fieldErrors(dto: Type<object>, input: JsonObject, prefix = ''): FieldError[] {
  const rules = rulesOf(dto);
  const known = rules.size > 0 ? `use ${[...rules.keys()].join(', ')}` : 'there are none to set';
  const unknown = Object.keys(input)
    .filter((name) => !rules.has(name))
    .slice(0, MAX_REPORTED)
    .map((name) => ({ field: prefix + printable(name, 80), message: `is not a known field; ${known}` }));

  const instance = Object.assign(new dto(), Object.fromEntries([...rules.keys()].map((name) => [name, input[name]])));
  const invalid = new Validator()
    .validateSync(instance, { forbidUnknownValues: false })
    .map(({ property, constraints = {} }) => ({
      field: prefix + property,
      message: Object.values(constraints).join(', '),
    }));
  const inner = [...rules].flatMap(([name, { nested }]) =>
    nested && isJsonObject(input[name]) ? fieldErrors(nested, input[name], `${prefix}${name}.`) : [],
  );
  return [...invalid, ...inner, ...unknown];
}

/** Query parameters are text, and an empty one counts as absent. */
function fromQuery(dto: Type<object>, query: JsonObject): JsonObject {
  const given = Object.entries(query).filter(([, text]) => text !== '');
  return Object.fromEntries(
    given.map(([name, text]) => [
      name,
      typeof text === 'string' ? (rulesOf(dto).get(name)?.fromText?.(text) ?? text) : text,
    ]),
  );
}

@Injectable()
export class RequestValidation implements PipeTransform {
  transform(value: unknown, { type, metatype, data }: ArgumentMetadata): unknown {
    if (type === 'param' && !isName(value)) {
      throw Problem.invalid({ field: data ?? 'path', message: 'must be text of 1 to 256 characters on one line' });
    }
    if ((type !== 'body' && type !== 'query') || !metatype) return value;
    if (!isJsonObject(value)) throw Problem.invalid({ field: 'body', message: 'must be a JSON object' });
    const dto = metatype as Type<object>;
    const input = type === 'query' ? fromQuery(dto, value) : value;
    const errors = fieldErrors(dto, input);
    if (errors.length > 0) throw Problem.invalid(...errors);
    return Object.assign(new dto(), input);
  }
}
