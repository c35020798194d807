// A block compressor: LZ77 matches, coded with canonical Huffman codes.
// It uses no library, so that all of its IR comes from this file.

#define API __attribute__((visibility("default")))

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;

enum {
    MAX_BLOCK = 1 << 15,
    HASH_BITS = 12,
    MIN_MATCH = 3,
    MAX_MATCH = MIN_MATCH + 31,
    MAX_PROBES = 24,
    DISTANCE_BITS = 15,
    END = 256,
    FIRST_MATCH = 257,
    SYMBOLS = FIRST_MATCH + MAX_MATCH - MIN_MATCH + 1,
    MAX_CODE = 15,
};

enum { TOO_LARGE = -1, NO_ROOM = -2, CORRUPT = -3 };

typedef struct { u16 symbol, distance; } Token;
typedef struct { u32 weight; int parent; } Node;
typedef struct { u8 *data; u32 size, at, bits, count; int failed; } Stream;
typedef struct { u16 count[MAX_CODE + 1], sorted[SYMBOLS]; } Decoder;

static Token tokens[MAX_BLOCK + 1];
static int newest[1 << HASH_BITS], older[MAX_BLOCK];

static void put_bits(Stream *s, u32 value, u32 count) {
    s->bits = s->bits << count | value;
    for (s->count += count; s->count >= 8; s->count -= 8) {
        if (s->at == s->size) s->failed = 1;
        else s->data[s->at++] = s->bits >> (s->count - 8);
    }
}

static u32 get_bits(Stream *s, u32 count) {
    for (; s->count < count; s->count += 8) {
        if (s->at == s->size) {
            s->failed = 1;
            return 0;
        }
        s->bits = s->bits << 8 | s->data[s->at++];
    }
    s->count -= count;
    return s->bits >> s->count & ((1u << count) - 1);
}

API u32 checksum(const u8 *data, u32 size) {
    u32 sum = 1, sum_of_sums = 0;
    for (u32 i = 0; i < size; i++) {
        sum = (sum + data[i]) % 251;
        sum_of_sums = (sum_of_sums + sum) % 251;
    }
    return sum_of_sums << 8 | sum;
}

static u32 hash(const u8 *p) {
    return (p[0] | p[1] << 8 | p[2] << 16) * 2654435761u >> (32 - HASH_BITS);
}

API int longest_match(const u8 *in, int size, int at, u16 *distance) {
    int best = 0, limit = size - at < MAX_MATCH ? size - at : MAX_MATCH;
    if (limit < MIN_MATCH) return 0;
    int from = newest[hash(in + at)];
    for (int probes = MAX_PROBES; from >= 0 && probes > 0 && best < limit; probes--) {
        int length = 0;
        if (in[from + best] == in[at + best])
            while (length < limit && in[from + length] == in[at + length]) length++;
        if (length > best) {
            best = length;
            *distance = at - from;
        }
        from = older[from];
    }
    return best < MIN_MATCH ? 0 : best;
}

API int tokenize(const u8 *in, int size, u32 *weights) {
    int count = 0;
    for (int i = 0; i < 1 << HASH_BITS; i++) newest[i] = -1;
    for (int at = 0; at < size; count++) {
        int length = longest_match(in, size, at, &tokens[count].distance);
        tokens[count].symbol = length ? FIRST_MATCH + length - MIN_MATCH : in[at];
        weights[tokens[count].symbol]++;
        for (int end = at + (length ? length : 1); at < end; at++) {
            if (at + MIN_MATCH > size) continue;
            older[at] = newest[hash(in + at)];
            newest[hash(in + at)] = at;
        }
    }
    tokens[count].symbol = END;
    weights[END]++;
    return count + 1;
}

API void sift_down(int *heap, int size, int at, const Node *nodes) {
    for (int child; (child = 2 * at + 1) < size; at = child) {
        if (child + 1 < size && nodes[heap[child + 1]].weight < nodes[heap[child]].weight) child++;
        if (nodes[heap[at]].weight <= nodes[heap[child]].weight) return;
        int held = heap[at];
        heap[at] = heap[child];
        heap[child] = held;
    }
}

// Gives the longest length.
API int code_lengths(const u32 *weights, u8 *lengths) {
    Node nodes[2 * SYMBOLS];
    int heap[SYMBOLS], size = 0, longest = 0;
    for (int i = 0; i < SYMBOLS; i++) {
        nodes[i] = (Node){weights[i], -1};
        if (weights[i]) heap[size++] = i;
    }
    for (int i = size / 2 - 1; i >= 0; i--) sift_down(heap, size, i, nodes);
    for (int next = SYMBOLS; size > 1; next++) {
        int lightest = heap[0];
        heap[0] = heap[--size];
        sift_down(heap, size, 0, nodes);
        nodes[next] = (Node){nodes[lightest].weight + nodes[heap[0]].weight, -1};
        nodes[lightest].parent = nodes[heap[0]].parent = next;
        heap[0] = next;
        sift_down(heap, size, 0, nodes);
    }
    for (int i = 0; i < SYMBOLS; i++) {
        lengths[i] = 0;
        for (int up = nodes[i].parent; up >= 0; up = nodes[up].parent) lengths[i]++;
        if (weights[i] && !lengths[i]) lengths[i] = 1;
        if (lengths[i] > longest) longest = lengths[i];
    }
    return longest;
}

API void assign_codes(const u8 *lengths, u16 *codes) {
    u32 code = 0;
    for (int length = 1; length <= MAX_CODE; length++, code <<= 1)
        for (int i = 0; i < SYMBOLS; i++)
            if (lengths[i] == length) codes[i] = code++;
}

API int compress(const u8 *in, int size, u8 *out, int room) {
    u32 weights[SYMBOLS];
    u16 codes[SYMBOLS];
    u8 lengths[SYMBOLS];
    Stream s = {out, room, 0, 0, 0, 0};
    if (size > MAX_BLOCK) return TOO_LARGE;
    for (int i = 0; i < SYMBOLS; i++) weights[i] = 0;
    int count = tokenize(in, size, weights);
    while (code_lengths(weights, lengths) > MAX_CODE)
        for (int i = 0; i < SYMBOLS; i++) weights[i] = (weights[i] + 1) / 2;
    assign_codes(lengths, codes);

    for (int i = 0; i < SYMBOLS; i++) put_bits(&s, lengths[i], 4);
    for (int i = 0; i < count; i++) {
        put_bits(&s, codes[tokens[i].symbol], lengths[tokens[i].symbol]);
        if (tokens[i].symbol >= FIRST_MATCH) put_bits(&s, tokens[i].distance, DISTANCE_BITS);
    }
    put_bits(&s, checksum(in, size), 16);
    put_bits(&s, 0, 7);
    return s.failed ? NO_ROOM : (int)s.at;
}

API void read_codes(Stream *s, Decoder *decoder) {
    u8 lengths[SYMBOLS];
    int known = 0;
    for (int i = 0; i < SYMBOLS; i++) lengths[i] = get_bits(s, 4);
    for (int length = 1; length <= MAX_CODE; length++) {
        decoder->count[length] = 0;
        for (int i = 0; i < SYMBOLS; i++) {
            if (lengths[i] != length) continue;
            decoder->sorted[known++] = i;
            decoder->count[length]++;
        }
    }
}

API int read_symbol(Stream *s, const Decoder *decoder) {
    u32 rank = 0, shorter = 0;
    for (int length = 1; length <= MAX_CODE && !s->failed; length++) {
        rank = rank << 1 | get_bits(s, 1);
        if (rank < decoder->count[length]) return decoder->sorted[shorter + rank];
        rank -= decoder->count[length];
        shorter += decoder->count[length];
    }
    return CORRUPT;
}

API int expand(u8 *in, int size, u8 *out, int room) {
    Decoder decoder;
    Stream s = {in, size, 0, 0, 0, 0};
    int at = 0;
    read_codes(&s, &decoder);
    for (int symbol; (symbol = read_symbol(&s, &decoder)) != END;) {
        if (symbol < 0 || s.failed) return CORRUPT;
        if (symbol < END) {
            if (at == room) return NO_ROOM;
            out[at++] = symbol;
            continue;
        }
        int length = symbol - FIRST_MATCH + MIN_MATCH, distance = get_bits(&s, DISTANCE_BITS);
        if (distance == 0 || distance > at) return CORRUPT;
        if (length > room - at) return NO_ROOM;
        for (; length > 0; length--, at++) out[at] = out[at - distance];
    }
    return get_bits(&s, 16) == checksum(out, at) && !s.failed ? at : CORRUPT;
}
