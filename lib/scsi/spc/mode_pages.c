/* MODE SENSE and MODE SELECT, for the LU's pages and those of the port. */
#include <string.h>

#include "scsi/spc/handlers.h"

enum {
	PAGE_CODE = 0x3f,
	ALL_PAGES = 0x3f,
	ALL_SUBPAGES = 0xff,
	PS = 0x80,
	SPF = 0x40,
	DBD = 0x08,
	LLBAA = 0x10,
	PF = 0x10,
	SP = 0x01,
	LONGLBA = 0x01,
	SHORT_DESCRIPTOR = 8,
	LONG_DESCRIPTOR = 16,
};

enum { GLTSD = 0x02, UNLIMITED_BUSY_TIMEOUT = 0xff, DEXCPT = 0x08 };

const struct mode_page spc_control_page = MODE_PAGE(
	MODE_PAGE_CONTROL, 12, [2] = GLTSD, [8] = UNLIMITED_BUSY_TIMEOUT, UNLIMITED_BUSY_TIMEOUT);
const struct mode_page spc_informational_exceptions_page = MODE_PAGE(0x1c, 12, [2] = DEXCPT);

/* One of the two is set, if the page exists. */
struct page {
	const struct mode_page *of_lu;
	const struct port_page *of_port;
};

static struct page find_page(const struct task *task, unsigned code, unsigned subpage)
{
	const struct port_ops *ops = task->nexus->ops;

	for (const struct mode_page *const *page = task->lu->type->mode_pages; *page; page++)
		if ((*page)->code == code && !subpage)
			return (struct page){ .of_lu = *page };
	for (size_t i = 0; i < ops->page_count && !task->lu->type->is_drive; i++)
		if (ops->pages[i].code == code && ops->pages[i].subpage == subpage)
			return (struct page){ .of_port = &ops->pages[i] };
	return (struct page){ 0 };
}

static unsigned field_shift(size_t field)
{
	return (unsigned)__builtin_ctz(mode_fields[field].mask);
}

static size_t build_lu_page(const struct task *task, const struct mode_page *page,
			    enum page_control control, uint8_t *out)
{
	struct mode_values values = control == PAGE_SAVED     ? mode_saved(task->itl)
				    : control == PAGE_DEFAULT ? task->lu->settings.mode
							      : task->itl->mode;

	if (control != PAGE_CHANGEABLE)
		memcpy(out, page->fixed, page->length);
	out[0] = page->code;
	out[1] = page->length - 2;
	for (size_t i = 0; i < MODE_FIELD_COUNT; i++) {
		if (mode_fields[i].page != page->code)
			continue;
		if (control != PAGE_CHANGEABLE)
			out[mode_fields[i].byte] |= (uint8_t)(values.field[i] << field_shift(i));
		if (task->lu->type->is_drive)
			continue;
		out[0] |= PS;
		if (control == PAGE_CHANGEABLE)
			out[mode_fields[i].byte] |= mode_fields[i].mask;
	}
	return page->length;
}

/* Returns the length, which is 0 if there is no such page. */
static size_t build_page(const struct task *task, struct page page, enum page_control control,
			 uint8_t out[MAX_PORT_PAGE])
{
	memset(out, 0, MAX_PORT_PAGE);
	if (page.of_lu)
		return build_lu_page(task, page.of_lu, control, out);
	return page.of_port ? page.of_port->sense(task->nexus->port, control, out) : 0;
}

static bool is_ten_bytes(const struct task *task)
{
	return cdb_length(task->cdb[0]) == 10;
}

static size_t add_block_descriptor(struct task *task)
{
	const struct lu *lu = task->lu;
	bool is_long = is_ten_bytes(task) && task->cdb[1] & LLBAA;
	bool omitted = task->cdb[1] & DBD || !lu->type->has_block_descriptor;
	size_t length = omitted ? 0 : is_long ? LONG_DESCRIPTOR : SHORT_DESCRIPTOR;
	uint8_t *descriptor = reply_add(task, length);

	if (!length || task->cdb[2] >> 6 == PAGE_CHANGEABLE)
		return length;
	if (is_long)
		put_be64(descriptor, lu->blocks);
	else
		put_be32(descriptor, min_u64(lu->blocks, UINT32_MAX));
	put_be32(descriptor + length - 4, lu->settings.block_size);
	return length;
}

static void add_pages(struct task *task, unsigned code)
{
	bool all = task->cdb[3] == ALL_SUBPAGES;
	uint8_t bytes[MAX_PORT_PAGE];

	for (unsigned subpage = all ? 0 : task->cdb[3]; subpage <= task->cdb[3]; subpage++) {
		struct page page = find_page(task, code, subpage);

		if (page.of_lu || page.of_port)
			reply_add_bytes(task, bytes,
					build_page(task, page, task->cdb[2] >> 6, bytes));
	}
}

void mode_sense(struct task *task)
{
	const struct device_type *type = task->lu->type;
	unsigned code = task->cdb[2] & PAGE_CODE;
	uint8_t *header = reply_add(task, is_ten_bytes(task) ? 8 : 4);
	uint8_t specific = type->device_specific |
			   (itl_is_write_protected(task->itl) ? type->write_protect_bit : 0);
	size_t descriptor = add_block_descriptor(task), before = reply_length(task);

	if (code != ALL_PAGES)
		add_pages(task, code);
	else if (!task->cdb[3] || task->cdb[3] == ALL_SUBPAGES)
		for (code = 0; code < ALL_PAGES; code++)
			add_pages(task, code);
	if (reply_length(task) == before) {
		task_invalid_cdb(task, task->cdb[3] ? 3 : 2, task->cdb[3] ? -1 : 5);
		return;
	}
	if (is_ten_bytes(task)) {
		put_be16(header, reply_length(task) - 2);
		header[3] = specific;
		header[4] = descriptor == LONG_DESCRIPTOR ? LONGLBA : 0;
		put_be16(header + 6, descriptor);
	} else {
		header[0] = (uint8_t)min_u32(reply_length(task) - 1, UINT8_MAX);
		header[2] = specific;
		header[3] = (uint8_t)descriptor;
	}
	reply_send(task);
}

/* What is wrong with a parameter list, if the code is not 0. */
struct flaw {
	uint32_t code;
	size_t byte;
};

static const struct flaw too_short = { SENSE_PARAMETER_LIST_LENGTH_ERROR, 0 };

static struct flaw invalid_at(size_t byte)
{
	return (struct flaw){ SENSE_INVALID_FIELD_IN_PARAMETER_LIST, byte };
}

/* A block descriptor may only say what is so already; a count of 0 says nothing. */
static struct flaw read_header(const struct task *task, size_t *at)
{
	const struct lu *lu = task->lu;
	const uint8_t *data = task_data(task);
	size_t header = is_ten_bytes(task) ? 8 : 4;

	if (task->data_length < header)
		return too_short;

	bool is_long = is_ten_bytes(task) && data[4] & LONGLBA;
	size_t length = is_ten_bytes(task) ? get_be16(data + 6) : data[3];

	*at = header + length;
	if (*at > task->data_length)
		return too_short;
	if (!length)
		return (struct flaw){ 0 };
	if (!lu->type->has_block_descriptor ||
	    length != (is_long ? LONG_DESCRIPTOR : SHORT_DESCRIPTOR))
		return invalid_at(header - 1);

	uint64_t blocks = is_long ? get_be64(data + header) : get_be32(data + header);

	if (blocks && blocks != lu->blocks && blocks != (is_long ? UINT64_MAX : UINT32_MAX))
		return invalid_at(header);
	return get_be32(data + *at - 4) == lu->settings.block_size ? (struct flaw){ 0 }
								   : invalid_at(*at - 4);
}

static struct flaw read_fields(const uint8_t *bytes, size_t at, struct mode_values *values)
{
	for (size_t i = 0; i < MODE_FIELD_COUNT; i++) {
		const struct mode_field_layout *field = &mode_fields[i];

		if (field->page != (bytes[0] & PAGE_CODE))
			continue;
		values->field[i] = (uint8_t)((bytes[field->byte] & field->mask) >> field_shift(i));
		if (!(field->valid >> values->field[i] & 1))
			return invalid_at(at + field->byte);
	}
	return (struct flaw){ 0 };
}

/* Every LU shows the port's pages, so the other nexuses hear of the change from each. */
static void select_port_page(struct task *task, const struct port_page *page, const uint8_t *bytes)
{
	struct nexus *actor = task->nexus;

	page->select(actor->port, bytes);
	list_for_each(nexus, &task->target->nexuses, struct nexus, in_target)
		if (nexus != actor &&
		    (page->shared ? nexus->ops == actor->ops : nexus->port == actor->port))
			list_for_each(itl, &nexus->itls, struct itl, in_nexus)
				attention_establish(itl, UA_MODE_PARAMETERS_CHANGED);
}

static struct flaw read_page(struct task *task, size_t *at, struct mode_values *values, bool apply)
{
	const uint8_t *bytes = task_data(task) + *at;
	size_t start = *at, left = task->data_length - start, header = bytes[0] & SPF ? 4 : 2;
	uint8_t current[MAX_PORT_PAGE], changeable[MAX_PORT_PAGE];

	if (left < header)
		return too_short;

	struct page page = find_page(task, bytes[0] & PAGE_CODE, bytes[0] & SPF ? bytes[1] : 0);
	size_t length = header + (bytes[0] & SPF ? get_be16(bytes + 2) : bytes[1]);

	if (build_page(task, page, PAGE_CURRENT, current) != length ||
	    (current[0] ^ bytes[0]) & SPF)
		return invalid_at(start);
	if (left < length)
		return too_short;
	build_page(task, page, PAGE_CHANGEABLE, changeable);
	for (size_t i = header; i < length; i++)
		if ((bytes[i] ^ current[i]) & ~changeable[i])
			return invalid_at(start + i);
	*at += length;
	if (page.of_lu)
		return read_fields(bytes, start, values);
	if (apply && page.of_port && memcmp(bytes + header, current + header, length - header) != 0)
		select_port_page(task, page.of_port, bytes);
	return (struct flaw){ 0 };
}

/* Without `apply` it changes nothing, so a flawed list is refused whole. */
static struct flaw read_list(struct task *task, struct mode_values *values, bool apply)
{
	size_t at = 0;
	struct flaw flaw = task->data_length ? read_header(task, &at) : (struct flaw){ 0 };

	*values = task->itl->mode;
	while (!flaw.code && at < task->data_length)
		flaw = read_page(task, &at, values, apply);
	return flaw;
}

struct selection {
	json_t *saved_modes; /* With SP, these are on their way to the record. */
};

DEFINE_SCRATCH(selection_of, struct selection);

static void drop_proposal(struct task *task)
{
	json_decref(selection_of(task)->saved_modes);
}

static void apply(struct task *task)
{
	struct mode_values values;

	if (selection_of(task)->saved_modes) {
		json_decref(task->lu->state.saved_modes);
		task->lu->state.saved_modes = json_incref(selection_of(task)->saved_modes);
	}
	read_list(task, &values, true);
	mode_select(task->itl, &values);
}

/* With the cache off or the medium protected, nothing may be left in the cache. */
static void settle_cache(struct task *task)
{
	const struct mode_values *mode = &task->itl->mode;

	task_unlock(task);
	if (!task->lu->type->is_drive && (!mode->field[MODE_WCE] || mode->field[MODE_SWP]))
		task_flush(task, task_good);
	else
		task_good(task);
}

static void save(struct task *task, const struct mode_values *values)
{
	struct lu_state proposed = task->lu->state;

	proposed.saved_modes = selection_of(task)->saved_modes = mode_saved_with(task->itl, values);
	task_set_cleanup(task, drop_proposal);
	if (proposed.saved_modes)
		task_save_state(task, &proposed, apply, settle_cache);
	else
		task_fail(task, SENSE_INSUFFICIENT_RESOURCES);
}

static void select_locked(struct task *task)
{
	struct mode_values values;
	struct flaw flaw = read_list(task, &values, false);

	if (flaw.code == SENSE_INVALID_FIELD_IN_PARAMETER_LIST) {
		task_invalid_parameter(task, flaw.byte, -1);
	} else if (flaw.code) {
		task_fail(task, flaw.code);
	} else if (task->cdb[1] & SP) {
		save(task, &values);
	} else {
		apply(task);
		settle_cache(task);
	}
}

void mode_select_pages(struct task *task)
{
	size_t without_pages = (is_ten_bytes(task) ? 8 : 4) + SHORT_DESCRIPTOR;

	if (!(task->cdb[1] & PF) && task->data_length > without_pages)
		task_invalid_cdb(task, 1, 4);
	else
		task_lock_state(task, select_locked);
}
