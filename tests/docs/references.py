def furnish(desk):
    desk.data.write_reference()
